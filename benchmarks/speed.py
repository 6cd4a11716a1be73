"""The time and memory of `sae fit` on everyday work: python -m benchmarks.speed [--counties FILE]."""

import argparse
import statistics
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import print_table, run_sae, timed_fit
from sae_core.study.designs import DESIGNS
from sae_core.survey import Survey, read_survey

COUNTIES = Path(__file__).resolve().parents[2] / "shared" / "data" / "acs_county_poverty.csv"
_INPUT = [
    "industry",
    "period",
    "level",
    "domain",
    "region",
    "estimate",
    "variance",
    "n",
    "offset",
    "synthetic_rate",
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counties", type=Path, default=COUNTIES, help="the ACS table of 3,144 counties")
    counties = parser.parse_args().counties

    rng = np.random.default_rng(1)
    month, monthly = (_table(DESIGNS[name].draw(rng)) for name in ("paper", "monthly"))
    jolts = _table(read_survey("jolts"))
    manufacturing = jolts.query("industry == 'Manufacturing'")
    last_five = jolts.query("period >= '2018-08'")
    release = last_five.assign(industry=last_five["industry"] + " " + last_five["period"], period="2018-12")
    work: list[tuple[str, pd.DataFrame | Path, str]] = [
        ("CS, one month, 50 domains", month, "cs"),
        ("CS, one month of 20 industries", release, "cs"),
        ("MV, 50 domains, 12 months", monthly[monthly["period"].isin(monthly["period"].unique()[:12])], "mv"),
        ("MV, 51 domains, 60 months", manufacturing, "mv"),
        ("MV+, 51 domains, 60 months", manufacturing, "mv-plus"),
    ]
    if counties.is_file():
        work += [
            (f"{label}, 3,144 counties", counties, label.lower().replace("+", "-plus"))
            for label in ("CS", "CS-FV", "CS+")
        ]
    else:
        print(f"Leaving out the counties: {counties} is not there.")
    help_seconds = statistics.median(run_sae("--help").seconds for _ in range(5))
    rows = [{"Work": name} | timed_fit(table, model) for name, table, model in work]
    print_table([*rows, {"Work": "`sae --help`", "Seconds": f"{help_seconds:.2f}"}])


def _table(survey: Survey) -> pd.DataFrame:
    table = survey.table.rename(columns={one.column: one.name for one in survey.predictors})[_INPUT]
    return table.drop(columns=[name for name in ("industry", "period") if (table[name] == "").all()])


if __name__ == "__main__":
    main()
