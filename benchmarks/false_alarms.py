"""How often the review cries wolf on clean simulated data, and whether it finds planted faults.

    python benchmarks/false_alarms.py example RUN ...            runs that exist already
    python benchmarks/false_alarms.py --design paper --design rare --replicates 50 --out DIR
    python benchmarks/false_alarms.py --plant --out DIR          three faults in the example, fitted afresh

Fits are kept under DIR, so a second call only reads them. The tables are Markdown, for docs/review.md.
"""

import argparse
import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
from sae_core.cli.review_options import run_at

import sae_core as sae
from sae_core.estimates import CELL, cell_index
from sae_core.models.registry import MODEL_NAMES, get_model
from sae_core.review import of_run
from sae_core.review.flags import INPUT_FLAGS, flag_cells
from sae_core.review.thresholds import Thresholds
from sae_core.runs import Run
from sae_core.study.designs import DESIGNS
from sae_core.survey import Survey, select

SAMPLER_CHECKS = (
    "Fits",
    "R-hat",
    "Bulk ESS",
    "Tail ESS",
    "Divergences",
    "E-BFMI",
    "Monte Carlo error",
    "Parameter R-hat",
    "Parameter ESS",
)
"""These speak of the fit and not of the data, so an alarm from them is never false."""

# What is multiplied, by how much, and at which level.
FAULTS = {
    "A direct estimate × 100": ("estimate", 100.0, "domain"),
    "An offset ÷ 1,000": ("offset", 0.001, "domain"),
    "A regional total × 10": ("estimate", 10.0, "region"),
    "A regional total × 2": ("estimate", 2.0, "region"),
}


def fit_design(name: str, replicates: int, models: list[str], seed: int, out: Path, jobs: int | None) -> Run:
    """One run in which each replicate is an industry."""
    design = DESIGNS[name]
    samples = [design.draw(np.random.default_rng([seed, number])) for number in range(replicates)]
    table = pd.concat(
        [each.table.assign(industry=f"replicate {number}") for number, each in enumerate(samples)]
    )
    survey = dataclasses.replace(samples[0], table=table.reset_index(drop=True), name=name)
    models = [model for model in models if design.is_panel or not get_model(model).joint]
    folder = out / "-".join([name, *models, str(replicates), str(seed)])
    return sae.fit(survey, models, seed=seed, out=folder, name=name, intercept=design.intercept, jobs=jobs)


def false_alarms(run: Run, model: str) -> dict[str, str]:
    cells = of_run.cells_of(run, model)
    flags = of_run.flags_of(run, model, Thresholds())
    listed = flags[flags["needs_look"]].merge(cells[[*CELL, "lower", "upper"]])
    listed = listed.merge(run.survey.table.reindex(columns=[*CELL, "truth"]))
    missed = (listed["truth"] < listed["lower"]) | (listed["truth"] > listed["upper"])
    checks = of_run.checks_of(run, model)
    checks = checks[(checks["grade"] != "skipped") & ~checks["check"].isin(SAMPLER_CHECKS)]
    warned = checks.loc[checks["grade"] != "pass", "check"].value_counts()
    return {
        "Data": run.name,
        "Model": get_model(model).label,
        "Cells": f"{len(cells):,}",
        "Need a look": f"{flags['needs_look'].sum():,} ({flags['needs_look'].sum() / len(cells):.2%})",
        "Of which the interval misses the truth": f"{missed.sum():,}",
        "Of which suspect inputs": f"{flags['flag'].isin(INPUT_FLAGS).sum():,}",
        "Checks": f"{len(checks):,}",
        "Warn": f"{(checks['grade'] == 'warn').sum():,}",
        "Fail": f"{(checks['grade'] == 'fail').sum():,}",
        "Most often": ", ".join(f"{name} ({count})" for name, count in warned.head(2).items()),
    }


def detection(run: Run, model: str, trials: int, seed: int) -> list[dict[str, str]]:
    """Each fault in cells drawn at random, one at a time, beside the clean fit's estimates."""
    cells, rng = of_run.cells_of(run, model), np.random.default_rng(seed)
    rows = []
    for fault, (column, factor, level) in FAULTS.items():
        changed = "direct" if column == "estimate" else column
        found = 0
        for row in rng.choice(cells.index[(cells["level"] == level) & (cells["direct"] > 0)], trials):
            faulty = cells.copy()
            faulty.loc[row, changed] *= factor
            found += _rank(flag_cells(faulty, Thresholds()), cells.loc[row]) <= 10
        rows.append({"Fault": fault, "In the top ten": f"{found} of {trials}"})
    return rows


def plant(survey: Survey, seed: int) -> tuple[Survey, dict[str, pd.Series]]:
    """The first three FAULTS, each in a random cell of a period of its own."""
    table, rng, places = survey.table.copy(), np.random.default_rng(seed), {}
    for fault, period in zip(FAULTS, rng.choice(survey.periods, 3, replace=False), strict=False):
        column, factor, level = FAULTS[fault]
        row = rng.choice(
            table.index[(table["level"] == level) & (table["period"] == period) & (table["estimate"] > 0)]
        )
        table.loc[row, column] *= factor
        places[fault] = table.loc[row]
    return dataclasses.replace(survey, table=table, sha256=""), places


def planted_ranks(
    models: list[str], periods: str, seed: int, out: Path, jobs: int | None
) -> list[dict[str, str]]:
    survey, places = plant(select(sae.read_survey("jolts"), periods=periods), seed)
    run = sae.fit(survey, models, seed=seed, out=out / "-".join(["planted", *models, str(seed)]), jobs=jobs)
    flags = {model: flag_cells(of_run.cells_of(run, model), Thresholds()) for model in models}
    return [
        {"Fault": fault, "Planted in": ", ".join(cell[["domain", "period", "industry"]])}
        | {f"Rank, {get_model(model).label}": f"{_rank(flags[model], cell):g}" for model in models}
        for fault, cell in places.items()
    ]


def _rank(flags: pd.DataFrame, cell: pd.Series) -> float:
    own = flags["needs_look"] & cell_index(flags).isin(cell_index(cell.to_frame().T))
    return flags.loc[own, "rank"].min()


def _print(rows: list[dict[str, str]]) -> None:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(list(row.values()) for row in rows)]
    print("\n".join(f"| {' | '.join(line)} |" for line in lines), end="\n\n")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("runs", nargs="*", metavar="RUN", help="a run of clean simulated data, or `example`")
    parser.add_argument(
        "--design", action="append", default=[], choices=sorted(set(DESIGNS) - {"population"})
    )
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--model", action="append", choices=MODEL_NAMES, help="to fit; by default all")
    parser.add_argument(
        "--trials", type=int, default=0, help="faults of each kind to put in the first RUN, unfitted"
    )
    parser.add_argument("--plant", action="store_true", help="fit the example with three faults in it")
    parser.add_argument("--periods", default="2018-07:2018-12", help="of the example, for --plant")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--out", type=Path, help="where fits are kept")
    args = parser.parse_args()
    if (args.design or args.plant) and not args.out:
        parser.error("--design and --plant need --out")
    models = args.model or list(MODEL_NAMES)
    runs = [run_at(place) for place in args.runs]
    runs += [
        fit_design(name, args.replicates, models, args.seed, args.out, args.jobs) for name in args.design
    ]
    if runs:
        _print([false_alarms(run, model) for run in runs for model in of_run.models_of(run)])
    if runs and args.trials:
        _print(detection(runs[0], of_run.default_model(runs[0]), args.trials, args.seed))
    if args.plant:
        _print(planted_ranks(models, args.periods, args.seed, args.out, args.jobs))


if __name__ == "__main__":
    main()
