"""From the results in a study's folder, however many there are so far, to its summary."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sae_core.study import folder
from sae_core.study.designs.design import Design
from sae_core.study.results import Results, load_results
from sae_core.study.scores import revision_table, score_table
from sae_core.study.settings import fingerprint
from sae_core.study.spreads import domain_table, error_table
from sae_core.study.summary import Summary
from sae_core.version import __version__


def summarise(path: Path) -> Summary | None:
    """None before the first replicate. It only reads, so the study may be running."""
    design = folder.read_settings(path).design
    results = load_results(path, design)
    return None if results is None else summary_of(results, design, folder.read_record(path))


def summary_of(results: Results, design: Design, settings: Mapping[str, Any]) -> Summary:
    methods = {
        method: {
            "fingerprint": fingerprint(method),
            "replicates": fits["replicate"].nunique(),
            "fits": len(fits),
            "unconverged": int((~fits["converged"]).sum()),
            "failed": int((fits["error"] != "").sum()),
            "errors": [error for error in fits["error"].unique() if error][:3],
        }
        for method, fits in results.fits.groupby("method", sort=False)
    }
    record = {
        "format": folder.FORMAT,
        "version": __version__,
        "simulated": True,
        **{key: settings[key] for key in ("design", "dials", "seed", "sampler", "engine", "samples")},
        "methods": methods,
    }
    tables = (
        score_table(results, design),
        error_table(results),
        domain_table(results),
        revision_table(results),
    )
    return Summary(record, *tables)
