"""Fits the `jolts` example and packs it as data/example_run, a model at a time.

The full runs are kept in a work folder, each under its model's recorded behaviour. A build that is stopped
goes on where it was, and a model is fitted again only when its results have moved (see tools/behaviour.py).
A model that is not named keeps what the example already has. Packing adds the census divisions, and the total
over industries.
"""

import argparse
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from platformdirs import user_cache_path

from sae_core.areas import DOMAIN, AreaTree
from sae_core.errors import InputError, SaeError
from sae_core.jobs import atomic
from sae_core.measures import Measure
from sae_core.models.registry import MODELS
from sae_core.runs import draws, finishing, folder, notices
from sae_core.runs.fitting import complete_run
from sae_core.runs.plan import plan_run
from sae_core.runs.record import RECORD, Entry
from sae_core.runs.run import EXAMPLE_FOLDER, EXAMPLE_ID, Run
from sae_core.runs.settings import RunSettings
from sae_core.runs.versions import behaviour, digest
from sae_core.sampling.settings import SamplerSettings
from sae_core.survey import Survey, read_survey, save_survey, select
from tools.examples.divisions import DIVISION, fit_in_divisions, survey_in_divisions

EXAMPLE = "jolts"
TOTAL = "All four industries"
SHOWN = [name for name in MODELS if name != "fay-herriot"]
CHAINS, DRAWS = 4, 50
STEPS = 100
"""Draws are rounded to this many steps in a cell's interval, fine enough for changes between months too."""
# Binary digits kept. Twenty are six decimal ones; Monte Carlo error is far above any of these roundings.
_BITS = {
    **dict.fromkeys(("se", "lower", "upper", "regression"), 13),
    **dict.fromkeys(("sampling_variance", "shrinkage", "rhat", "pit_direct", "pit_cv2", "p_zero"), 11),
    **dict.fromkeys(("ess_bulk", "ess_tail", "mcse"), 8),
}
_ESTIMATE_BITS = 20


def why_stale(run: Run) -> list[str]:
    """How a packed run differs from what a full build would make today. Empty if it is current."""
    survey, made_with = survey_in_divisions(read_survey(EXAMPLE)), run.record["behaviour"]
    reasons = [f"{name} is missing" for name in SHOWN if name not in made_with]
    reasons += [
        f"{name} has changed" for name in MODELS if made_with.get(name) not in (None, behaviour(name))
    ]
    if run.record["input"]["sha256"] != survey.sha256 or not run.survey.table.equals(survey.table):
        reasons.append(f"it was not made from the whole of today's {EXAMPLE}")
    if run.settings != RunSettings(run.settings.models, all_industries=TOTAL):
        reasons.append("it was not made with the default settings")
    return reasons


def build(
    survey: Survey,
    settings: RunSettings,
    work: Path,
    out: Path,
    jobs: int | None = None,
    *,
    divisions: bool = False,
) -> None:
    """Fit the models of `settings` where the work folder lacks them, and pack each as it ends."""
    for model in settings.models:
        alone = replace(settings, models=(model,))
        given = digest(survey.sha256, survey.industries, survey.periods, alone.seed, alone.sampler)
        path = work / f"{model}-{behaviour(model)}-{given[:8]}"
        if not ((path / RECORD).exists() and Run(path).state == "done"):
            complete_run(
                path, plan_run(survey, alone), f"{EXAMPLE} example", folder.runs_beside(path), jobs=jobs
            )
        run, sources = Run(path), {}
        with suppress(InputError):
            old = Run(out)
            if old.packed and _is_of_the_same_cells(old, run):
                sources = dict.fromkeys(old.settings.models, old)
        sources[model] = run
        pack({name: sources[name] for name in MODELS if name in sources}, out, divisions=divisions)
        print(f"{model}: {notices.tally(run.record['fits'])}, in full in {path}", flush=True)


def pack(sources: Mapping[str, Run], out: Path, *, divisions: bool = False) -> None:
    """Make `out` a packed run of each model's fits in its source, which is a full run or a packed one.

    With `divisions`, its states are summed to the census divisions as well.
    """
    if out.exists() and not Run(out).packed:
        raise InputError(f"{out} holds a run that is not packed. Choose another folder.")
    fits, cells, parameters, codes, behaviours = [], [], [], [], {}
    for model, run in sources.items():
        if run.state != "done" or run.survey.measure != Measure():
            raise InputError(f"{run.path} is not a run of counts with every fit done, so cannot be packed.")
        own = [entry for entry in run.record["fits"] if entry["model"] == model]
        fits += own
        rows, coded = _coded(run, _rows_of(run, folder.CELLS, own), divisions=divisions)
        cells.append(rows)
        parameters.append(_rows_of(run, folder.PARAMETERS, own))
        codes.append(coded)
        behaviours[model] = run.record["behaviour"][model] if run.packed else behaviour(model)
    newest = min(sources.values(), key=lambda run: run.packed)
    total = TOTAL if len(newest.survey.industries) == 4 else None
    record = newest.record.copy()
    replace(newest.settings.overridden(models=tuple(sources)), all_industries=total).write_to(record)
    survey = survey_in_divisions(newest.survey) if divisions else newest.survey
    record.update(
        {
            "input": {**record["input"], "levels": list(survey.levels[1:-1])},
            "id": EXAMPLE_ID,
            "seconds": sum(entry["seconds"] for entry in fits),
            "warnings": [*notices.fit_warnings(fits), *newest.survey.warnings],
            "earlier": [],
            "fits": fits,
            "constants": {
                model: table
                for model in sources
                if (table := MODELS[model].constants(newest.settings.options))
            },
            "pack": {"format": 2, "chains": CHAINS, "draws": DRAWS},
            "behaviour": behaviours,
        }
    )
    ready = out.with_name(f".{out.name}")
    atomic.remove(ready)
    with atomic.replacing(ready) as draft:
        save_survey(survey, draft / folder.INPUT)
        write_codes(np.concatenate(codes), draft / folder.DRAWS)
        table = pd.concat(cells, ignore_index=True)
        table["estimate"] = AreaTree.of(table).sums(_rounded(table["estimate"].to_numpy(), _ESTIMATE_BITS))
        if "extrapolated" in table:
            table["extrapolated"] = table["extrapolated"].fillna("")
        table = finishing.finish(draft, table, survey, record)
        atomic.write_json(draft / RECORD, record)
        _write_table(table, {name: _BITS[name] for name in _BITS if name in table}, draft / folder.CELLS)
        table = pd.concat(parameters, ignore_index=True)
        _write_table(table, dict.fromkeys(table.select_dtypes(float), 13), draft / folder.PARAMETERS)
    atomic.remove_together([out])
    ready.rename(out)


def as_codes(theta: np.ndarray, cells: pd.DataFrame) -> np.ndarray:
    """(cell, chain, draw) draws as whole numbers in proportion to them. Totals need none, and get ones."""
    width = (cells["upper"] - cells["lower"]).to_numpy()
    varies = (cells["level"] == DOMAIN).to_numpy() & (width > 0)
    codes = np.rint(theta * (STEPS / np.where(varies, width, np.inf))[:, None, None])
    # A draw is zero only if it was.
    codes = np.clip(codes, theta > 0, np.iinfo(np.int32).max).astype(np.int32)
    codes[~varies | ~codes.any(axis=(1, 2))] = 1
    return codes


def write_codes(codes: np.ndarray, file: Path) -> None:
    """What is above a cell's least is mostly one byte, and HDF5's own filters leave out the others."""
    least = codes.min(axis=(1, 2))
    filters = {"shuffle": True, "compression": "gzip", "compression_opts": 4, "track_times": False}
    with h5py.File(file, "w") as packed:
        packed.create_dataset("least", data=least, **filters)
        chunks = (min(len(codes), 128), CHAINS, DRAWS)
        packed.create_dataset("above_least", data=codes - least[:, None, None], chunks=chunks, **filters)


def _coded(run: Run, cells: pd.DataFrame, *, divisions: bool) -> tuple[pd.DataFrame, np.ndarray]:
    """Some of a run's cells, with any that are added, and their codes."""
    if run.packed:
        codes = draws.read_packed(run.path / folder.DRAWS, cells.index.to_numpy())
        if not divisions or DIVISION in run.survey.levels:
            return cells, codes
        packed = codes * (cells["estimate"].to_numpy() / codes.mean(axis=(1, 2)))[:, None, None]
    tables, parts = [], []
    for key, rows in cells.reset_index(drop=True).groupby("fit", sort=False):
        if run.packed:
            theta = AreaTree.of(rows).sums(packed[rows.index].transpose(1, 2, 0))
        else:
            theta = draws.read_theta(folder.fit_folder(run.path, key) / folder.DRAWS, range(len(rows)))
        if theta.shape[0] != CHAINS or theta.shape[1] < DRAWS:
            raise InputError(f"A run needs {CHAINS} chains of {DRAWS} draws or more to be packed.")
        kept = np.arange(DRAWS) * theta.shape[1] // DRAWS
        if not np.allclose(AreaTree.of(rows).sums(theta[:, kept]), theta[:, kept], rtol=1e-9):
            raise InputError(f"{key}: totals are not sums of domains, so cannot be packed.")
        if divisions:
            rows, theta = fit_in_divisions(rows, theta)
        tables.append(rows)
        parts.append(as_codes(theta[:, kept].transpose(2, 0, 1), rows))
    return pd.concat(tables), np.concatenate(parts)


def _is_of_the_same_cells(old: Run, new: Run) -> bool:
    before, now = ((run.survey.sha256, run.survey.industries, run.survey.periods) for run in (old, new))
    return before == now and old.settings == replace(
        new.settings, models=old.settings.models, all_industries=old.settings.all_industries
    )


def _rows_of(run: Run, name: str, fits: Sequence[Entry]) -> pd.DataFrame:
    table = folder.read_parquet(run.path / name).to_pandas()
    return table[table["fit"].isin([entry["key"] for entry in fits])]


def _rounded(values: np.ndarray, bits: int) -> np.ndarray:
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.rint(fraction * 2.0**bits), exponent - bits)


def _write_table(table: pd.DataFrame, bits: dict[str, int], file: Path) -> None:
    table = table.assign(**{name: _rounded(table[name].to_numpy(float), kept) for name, kept in bits.items()})
    split = [name for name in (*bits, "estimate") if name in table]
    table.to_parquet(
        file,
        index=False,
        compression="zstd",
        compression_level=19,
        use_dictionary=[name for name in table if name not in split],
        use_byte_stream_split=split,
    )


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m tools.example_run", description=__doc__)
    parser.add_argument("--model", action="append", choices=list(MODELS), help="default: all")
    parser.add_argument("--industry", action="append", help="only these, for a trial")
    parser.add_argument("--periods", metavar="FROM:TO", help="only these, for a trial")
    parser.add_argument("--warmup", type=int, help="for a trial")
    parser.add_argument("--draws", type=int, help="for a trial")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--work", type=Path, default=user_cache_path("sae-counts", False) / "example")
    parser.add_argument("--out", type=Path, default=EXAMPLE_FOLDER)
    args = parser.parse_args(argv)
    try:
        survey = select(read_survey(EXAMPLE), industries=args.industry, periods=args.periods)
        sampler = SamplerSettings(warmup=args.warmup, draws=args.draws)
        build(
            survey,
            RunSettings(tuple(args.model or SHOWN), sampler=sampler),
            args.work,
            args.out,
            args.jobs,
            divisions=True,
        )
    except (SaeError, OSError) as error:
        print(error, file=sys.stderr)
        return 1
    size = sum(file.stat().st_size for file in args.out.rglob("*") if file.is_file())
    print(f"Packed into {args.out}: {size / 1e6:.1f} MB")
    for reason in why_stale(Run(args.out)):
        print(f"Not yet fit to ship: {reason}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
