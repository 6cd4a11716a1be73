"""The processor time and memory of one fit of CS+ or MV+: python -m benchmarks.plus.speed."""

import argparse
import resource
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from benchmarks.measure import COUNTIES, ROOT, made_up, print_table
from sae_core.models.options import ModelOptions
from sae_core.models.problem import split
from sae_core.models.registry import choose_model, get_model
from sae_core.models.solve import solve
from sae_core.sampling.engines import get_engine
from sae_core.sampling.settings import SamplerSettings
from sae_core.study.designs import DESIGNS
from sae_core.survey import Survey, read_survey, select

SHOCK = ROOT / "tests" / "models" / "cases" / "shock-in-a-precise-panel.csv"


def _without_the_shock() -> Survey:
    """Each area's truth is held at its median, and its errors are kept."""
    table = pd.read_csv(SHOCK)
    calming = table.groupby("domain")["truth"].transform("median") / table["truth"]
    return read_survey(
        table.assign(estimate=table["estimate"] * calming, variance=table["variance"] * calming)
    )


def _thin() -> Survey:
    """Two respondents to a cell, who mostly agree."""
    table = made_up(57, 7, 1).query("level == 'domain'")
    share = np.random.default_rng(1).binomial(2, 2 * table["synthetic_rate"]) / 2
    size = table["offset"]
    return read_survey(table.assign(n=2, estimate=share * size, variance=share * (1 - share) * size**2))


def _mistyped() -> Survey:
    return read_survey(made_up(57, 7, 1).replace({"period": {"2000-07": "2100-07"}}))


def _many_areas() -> Survey:
    table = made_up(30_000, 1, 1).query("level == 'domain'")
    return read_survey(table.assign(region=[f"Region {number // 600}" for number in range(len(table))]))


WORK: dict[str, Callable[[], Survey]] = {
    "50 areas": lambda: DESIGNS["paper"].draw(np.random.default_rng(1)),
    "51 areas, 60 months": lambda: select(read_survey("jolts"), industries=["Manufacturing"]),
    "3,144 counties": lambda: read_survey(COUNTIES),
    "30,000 areas": _many_areas,
    "A precise panel": _without_the_shock,
    "The same with a shock": lambda: read_survey(SHOCK),
    "57 areas, 7 months": lambda: read_survey(made_up(57, 7, 1)),
    "The same, thin": _thin,
    "The same, with a mistyped century": _mistyped,
}


def measured(name: str, repeats: int) -> dict[str, str]:
    survey, seconds = WORK[name](), []
    model = get_model(choose_model(survey)[0])
    for seed in range(repeats):
        (problem,), started = split(survey, model), time.process_time()
        converged = solve(
            problem, model, options=ModelOptions(), sampler=SamplerSettings(), engine=get_engine(), seed=seed
        ).diagnostics.converged
        seconds.append(time.process_time() - started)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return {
        "Table": name,
        "Processor seconds": f"{statistics.median(seconds):.2f}",
        "MB": f"{peak:,.0f}",
        "Converged": "yes" if converged else "no",
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.plus.speed", description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="the median is reported")
    repeats = parser.parse_args().repeats
    names = [name for name in WORK if "counties" not in name or COUNTIES.is_file()]
    # Each table has a process of its own, so that the peak of memory is its own too.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        print_table([pool.submit(measured, name, repeats).result() for name in names])


if __name__ == "__main__":
    main()
