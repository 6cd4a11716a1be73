"""Compare `sae direct` with R's survey package, on that package's api and nhanes data.

    python benchmarks/against_r.py

It needs Rscript with the package (4.5, in conda-forge), and fails unless every estimate and standard
error agrees to six figures. The designs are defined in against_r.R.
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sae_core.survey.records import direct

TOLERANCE = 5e-7
_ROUNDING = 1e-7
"""Of the estimate. Where a standard error is zero, R leaves rounding error of about this size."""

_STRATA = {"columns": {"stratum": "stype"}}
DESIGNS: dict[str, dict[str, Any]] = {
    "api-simple": {},
    "api-strata": _STRATA,
    "api-fractions": _STRATA,
    "api-clusters": {"columns": {"cluster": "dnum"}},
    "api-two-stages": {"columns": {"cluster": ["dnum", "snum"], "fpc": ["fpc1", "fpc2"]}},
    "api-jackknife": {"replicate_method": "jackknife"},
    "api-stratified-jackknife": {"replicate_method": "jackknife"},
    "nhanes": {},
    "nhanes-women": {"where": ["RIAGENDR=2", "SDMVPSU!=3"]},
    "nhanes-zero-weights": {},
    **{f"nhanes-lone-{rule}": {"lone_clusters": rule} for rule in ("adjust", "average", "certainty")},
    "nhanes-jackknife-about-estimate": {"replicate_method": "jackknife", "replicate_centre": "estimate"},
    **{f"nhanes-{one}": {"replicate_method": one} for one in ("jackknife", "brr", "fay", "bootstrap", "sdr")},
}
STATISTICS: dict[str, tuple[dict[str, str], dict[str, Any]]] = {
    "mean": ({"outcome": "amount"}, {"measure": "mean"}),
    "share": ({"outcome": "answer"}, {"measure": "share", "per": 1}),
    "total": ({"outcome": "part"}, {}),
    "ratio": ({"outcome": "part", "size": "whole"}, {"per": 1}),
}


def ours(folder: Path, design: str, statistic: str, domain: str) -> pd.DataFrame:
    columns, measure = STATISTICS[statistic]
    options = DESIGNS[design] | measure
    areas = {"domain": domain, "region": "region" if domain == "domain" else None}
    options["columns"] = options.get("columns", {}) | columns | areas
    if "replicate_method" in options:
        options["replicate_weights"] = "rep"
    table = direct(folder / f"{design}.csv", **options).table
    return table.assign(se=np.sqrt(table["variance"])).set_index("domain")[["estimate", "se"]]


def differences(folder: Path) -> pd.DataFrame:
    """A row for each of R's estimates, with our relative difference from it and from its standard error."""
    expected = pd.read_csv(folder / "expected.csv")
    expected["domain"] = expected["by"].where(expected["by"] == "county", "domain")
    parts = []
    for (design, statistic, domain), theirs in expected.groupby(
        ["design", "statistic", "domain"], sort=False
    ):
        both = theirs.join(ours(folder, design, statistic, domain).add_suffix("_ours"), on="area")
        for name in ("estimate", "se"):
            zero = (both[f"{name}_ours"] == 0) & (both[name] <= _ROUNDING * both["estimate"])
            both[name + "_difference"] = (
                (both[f"{name}_ours"] / both[name] - 1).abs().mask(zero, 0).fillna(np.inf)
            )
        parts.append(both)
    return pd.concat(parts)


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        try:
            script = Path(__file__).with_suffix(".R")
            version = subprocess.run(
                ["Rscript", script, folder], check=True, stdout=subprocess.PIPE, text=True
            )
        except (OSError, subprocess.CalledProcessError) as error:
            sys.exit(f"R with the survey package is needed (r-survey in conda-forge): {error}")
        table = differences(Path(folder))
    columns = ["estimate_difference", "se_difference"]
    by_design = table.groupby("design", sort=False)
    print(f"Largest relative differences from R's {version.stdout}:")
    print(by_design[columns].max().assign(estimates=by_design.size()).to_string(float_format="{:.0e}".format))
    wrong = table[table[columns].max(axis=1) > TOLERANCE]
    print(f"{len(table) - len(wrong):,} of {len(table):,} agree to six figures.")
    if len(wrong):
        print(wrong.to_string())
    return int(len(wrong) > 0)


if __name__ == "__main__":
    sys.exit(main())
