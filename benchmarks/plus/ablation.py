"""What each term of CS+ and MV+ gains: python -m benchmarks.plus.ablation [--samples N] [--panels N].

Each term is switched off in turn, through the table of constants, and the same samples are fitted again.
"""

import argparse

import numpy as np
import pandas as pd

from benchmarks.measure import print_table
from sae_core.measures import INTERVAL_QUANTILES
from sae_core.models.model import SolvedModel
from sae_core.models.options import ModelOptions, Priors
from sae_core.models.problem import split
from sae_core.models.registry import choose_model, get_model
from sae_core.models.solve import prepare
from sae_core.study.designs import DESIGNS
from sae_core.survey.types import Survey

ONE_PERIOD = "graduates bad-loans minority mathematics wages lots searches earnings debts paper rare"
PANELS = "colleges murders riders cancellations rodents home-runs stops monthly-seasonal"
NONE = (1e-6, 0)
OF_ALL = {
    "size_slope": NONE, "curvature": NONE, "tau_region": NONE, "chance": NONE, "by_size": (0, 0),
    "understatement": (0, 0), "kappa": (0, 0), "pooling": (1e4, 0), "apart": NONE,
    "rarity": (1e4, 0), "lumpiness": (1, 0),
}  # fmt: skip
OF_PANELS = {
    "drift": NONE,
    "fresh": NONE,
    "carry": NONE,
    "jump": NONE,
    "noisiness": NONE,
}
DRAWS = 400


def scores(survey: Survey, intercept: bool, priors: Priors) -> dict[str, float]:
    """Means over the sampled domains."""
    model = get_model(choose_model(survey)[0])
    assert isinstance(model, SolvedModel)
    fit = prepare(split(survey, model)[0], model, ModelOptions(intercept=intercept, priors=priors)).fit
    theta = model.latent(fit, model.solution(fit, DRAWS, np.random.default_rng(1)).draws)[:, fit.sampled]
    truth = fit.cells.table["truth"].to_numpy()[fit.observed]
    lower, upper = np.quantile(theta, INTERVAL_QUANTILES, axis=0)
    outside = np.maximum(np.maximum(lower - truth, truth - upper), 0)
    return {
        "Error": np.mean((theta.mean(axis=0) - truth) ** 2),
        "Interval score": np.mean(upper - lower + outside / INTERVAL_QUANTILES[0]),
    }


def row(table: pd.DataFrame, term: str) -> dict[str, str]:
    """Changes in the geometric mean over designs, with whole samples as the independent units."""
    off = table.loc[term]
    full, found = table.loc[""].loc[off.index], {"Without": f"`{term}`"}
    for name, power in (("Error", 0.5), ("Interval score", 1)):
        mean_off, mean_full = (one[name].groupby("design").mean() for one in (off, full))
        changes = 100 * power * np.log(mean_off / mean_full)
        errors = (
            (off[name].div(mean_off, level="design") - full[name].div(mean_full, level="design"))
            .groupby("design")
            .sem()
        )
        found[f"{name}, %"] = (
            f"{changes.mean():+.1f} ± {100 * power * np.linalg.norm(errors) / len(errors):.1f}"
        )
        found[f"{name}, worst"] = f"{changes.max():+.0f}, `{changes.idxmax()}`"
    return found


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.plus.ablation", description=__doc__)
    parser.add_argument("--samples", type=int, default=20, help="of each design with one period")
    parser.add_argument("--panels", type=int, default=5, help="of each design with several")
    parser.add_argument("--seed", type=int, default=3)
    args = parser.parse_args()
    found = {}
    for names, count, terms in (
        (ONE_PERIOD, args.samples, OF_ALL),
        (PANELS, args.panels, OF_ALL | OF_PANELS),
    ):
        for name in names.split():
            for sample in range(count):
                survey = DESIGNS[name].draw(np.random.default_rng([args.seed, sample]))
                for term in ("", *terms):
                    priors = ((term, *terms[term]),) if term else ()
                    found[term, name, sample] = scores(survey, DESIGNS[name].intercept, priors)
    table = pd.DataFrame(found).T.rename_axis(["term", "design", "sample"]).sort_index()
    print_table([row(table, term) for term in OF_ALL | OF_PANELS])


if __name__ == "__main__":
    main()
