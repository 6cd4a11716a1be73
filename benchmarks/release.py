"""A whole release, from file to adjusted, controlled workbook: python -m benchmarks.release.

By default it has the size of JOLTS, and takes long. The table is simulated. Its controls are each industry's
national figure and each area's total over industries, in every month.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import sae_core as sae
from benchmarks.measure import Usage, made_up, print_table, run_sae

TOTAL = "Total nonfarm"
ITEMS = {"openings": 1, "hires": 0.9, "quits": 0.5, "layoffs": 0.3, "other": 0.1}


def controls_for(table: pd.DataFrame, seed: int = 2) -> pd.DataFrame:
    """Both margins of one table that lies near the direct estimates, so that they agree with each other."""
    cells = table[table["level"] == "domain"]
    usual = cells.groupby(["industry", "domain"])["estimate"].transform("mean")
    noise = np.random.default_rng(seed).lognormal(0, 0.1, len(cells))
    cells = cells.assign(estimate=((usual + cells["estimate"]) / 2 * noise).round())
    by_industry = cells.groupby(["industry", "period"], as_index=False)[["estimate"]].sum()
    by_area = cells.groupby(["domain", "period"], as_index=False)[["estimate"]].sum()
    return pd.concat([by_industry.assign(domain="Nation"), by_area.assign(industry=TOTAL)])


def with_items(table: pd.DataFrame, seed: int = 3) -> pd.DataFrame:
    """JOLTS's five items. Each is the table again, at its own level and with some noise of its own."""
    rng, parts = np.random.default_rng(seed), []
    for item, level in ITEMS.items():
        factor = level * rng.lognormal(0, 0.1, len(table))
        estimate, variance = table["estimate"] * factor, table["variance"] * factor**2
        parts.append(table.assign(item=item, estimate=estimate.round(), variance=variance))
    return pd.concat(parts, ignore_index=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.release", description=__doc__)
    parser.add_argument("--domains", type=int, default=51)
    parser.add_argument("--industries", type=int, default=20)
    parser.add_argument("--months", type=int, default=60, help="36 or more, for the adjustment")
    parser.add_argument("--items", action="store_true", help="five items, three of which have a sum")
    parser.add_argument("--model", default="auto")
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table = made_up(args.domains, args.months, args.industries).assign(simulated="yes")
        published, identity = controls_for(table), []
        if args.items:
            table, identity = with_items(table), ["--identity", "separations = quits + layoffs + other"]
            published = pd.concat(controls_for(own).assign(item=item) for item, own in table.groupby("item"))
        table.to_csv(source := folder / "table.csv", index=False)
        published.to_csv(controls := folder / "controls.csv", index=False)
        run, again = folder / "run", folder / "again"
        totals = ("--all-industries", TOTAL, "--controls", controls)
        work = ("--model", args.model, "--jobs", str(args.jobs), "--no-reuse")
        fitted = run_sae("fit", source, *totals, *identity, *work, "--out", run)
        # The copy is made first, so that it has no seasonal factors to reuse.
        controlled = run_sae("control", run, *totals, "--out", again)
        reported = run_sae("report", run, "--out", folder / "release.xlsx")
        adjusted = run_sae("adjust", again, "--out", folder / "adjusted.csv")
        fits = sae.open_run(run).fits
    whole = Usage(fitted.seconds + reported.seconds, max(fitted.megabytes, reported.megabytes))
    steps = {
        "`sae fit`, with the total and the controls": fitted,
        "`sae report`, with the adjustment": reported,
        "The whole release": whole,
        "Of which the total and the controls": controlled,
        "Of which the adjustment": adjusted,
    }
    print_table(
        [
            {
                "Step": step,
                "Seconds": f"{usage.seconds:,.0f}",
                "Share": f"{usage.seconds / whole.seconds:.0%}",
                "MB": f"{usage.megabytes:,.0f}",
            }
            for step, usage in steps.items()
        ]
    )
    print(f"{fits['model'].iloc[0]}: {fits['converged'].sum()} of {len(fits)} fits converged.")


if __name__ == "__main__":
    main()
