"""What borrowing from neighbours gains on the counties: python -m benchmarks.plus.neighbours.

The truth is the published log poverty rate of the 2,503 best-measured counties. Each sample adds normal noise
to it, and CS+ is fitted with no predictor: without neighbours, with the map, and with the map shuffled.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import COUNTIES, print_table
from sae_core.models.options import ModelOptions
from sae_core.models.problem import split
from sae_core.models.registry import get_model
from sae_core.models.solve import solve
from sae_core.sampling.engines import get_engine
from sae_core.sampling.settings import SamplerSettings
from sae_core.survey import read_survey
from sae_core.survey.shapes import us_neighbours

KEPT = 2_503
MEDIAN_NOISE = 0.32


def one_sample(counties: pd.DataFrame, seed: int, sampler: SamplerSettings) -> list[dict[str, object]]:
    rng, model = np.random.default_rng(seed), get_model("cs-plus")
    truth = pd.Series(np.log(counties["estimate"] / counties["offset"]).to_numpy(), counties["domain"])
    se = MEDIAN_NOISE * np.sqrt(counties["n"].median() / counties["n"])
    table = counties[["domain", "region", "offset", "n"]].assign(estimate=rng.normal(truth, se), se=se)
    (problem,) = split(read_survey(table, measure="mean"), model)
    pairs = us_neighbours(list(truth.index)) or []
    dealt = dict(zip(truth.index, rng.permutation(truth.index), strict=True))
    maps = {"None": [], "The map": pairs, "Shuffled": [(dealt[one], dealt[other]) for one, other in pairs]}
    rows = []
    for name, neighbours in maps.items():
        result = solve(
            replace(problem, neighbours=tuple(neighbours)),
            model,
            options=ModelOptions(),
            sampler=sampler,
            engine=get_engine(),
            seed=seed,
            retry=False,
        )
        cells = result.estimates.query("level == 'domain'").set_index("domain").loc[truth.index]
        rows.append(
            {
                "map": name,
                "seed": seed,
                "error": np.linalg.norm(cells["estimate"] - truth) / np.linalg.norm(cells["direct"] - truth),
                "worst": np.abs(cells["estimate"] - truth).max(),
                "covered": truth.between(cells["lower"], cells["upper"]).mean(),
                "seconds": result.seconds,
            }
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.plus.neighbours", description=__doc__)
    parser.add_argument("--counties", type=Path, default=COUNTIES, help="the ACS table of 3,144 counties")
    parser.add_argument("--samples", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=1)
    args = parser.parse_args()
    counties = pd.read_csv(args.counties).query("level == 'domain'")
    counties = counties.loc[(counties["se"] / counties["estimate"]).nsmallest(KEPT).index.sort_values()]
    sampler, seeds = (
        SamplerSettings(chains=1, draws=200),
        range(args.first_seed, args.first_seed + args.samples),
    )
    scores = pd.DataFrame(row for seed in seeds for row in one_sample(counties, seed, sampler))
    scores["change"] = 100 * (scores["error"] / scores.groupby("seed")["error"].transform("first") - 1)
    print_table(
        [
            {
                "Neighbours": str(name),
                "Error over the direct estimates'": f"{each['error'].mean():.3f}",
                "Change, %": f"{each['change'].mean():+.1f} ± {each['change'].sem():.1f}",
                "Largest error": f"{each['worst'].max():.2f}",
                "90% intervals that hold the truth": f"{each['covered'].mean():.0%}",
                "Seconds": f"{each['seconds'].mean():.1f}",
            }
            for name, each in scores.groupby("map", sort=False)
        ]
    )


if __name__ == "__main__":
    main()
