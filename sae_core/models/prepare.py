"""A slice of a survey, made ready for a model's Stan program."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sae_core.errors import FitError
from sae_core.models.cells import Cells
from sae_core.models.coordinates import Coordinate, Point, starting_points
from sae_core.models.hierarchy import DOMAIN
from sae_core.models.model import Model
from sae_core.models.problem import Problem
from sae_core.models.regression import Centres, Regression
from sae_core.models.setting import Setting
from sae_core.models.types import ModelOptions


@dataclass(frozen=True, eq=False)
class Prepared:
    setting: Setting
    benchmark: str
    data: dict[str, Any]
    coordinates: list[Coordinate]
    warnings: tuple[str, ...]

    def inits(self, chains: int, rng: np.random.Generator) -> list[Point]:
        return starting_points(self.coordinates, chains, rng)


def prepare(
    problem: Problem, model: Model, options: ModelOptions, centres: Centres | None = None
) -> Prepared:
    """Raises FitError where the model cannot be fitted. `centres` holds the data-centred priors fixed."""
    cells = Cells.of(problem)
    benchmark = options.benchmark or model.default_benchmark
    warnings = list(cells.warnings)
    if benchmark == "exact" and not np.any((cells.hierarchy.rank != DOMAIN) & ~np.isnan(cells.y)):
        raise FitError("benchmark exact scales to the table's region and nation rows, but this fit has none.")

    aggregates = cells.informative_aggregates if benchmark == "fit" else np.zeros(0, dtype=int)
    observed = cells.sampled_domains
    if model.aggregates_like_domains:
        observed = np.concatenate([observed, aggregates])
    elif (unknown := np.isnan(cells.cv2[aggregates])).any():
        warnings.append(
            f"No usable variance for {cells.named(aggregates[unknown])}, so not used as a benchmark."
        )
        aggregates = aggregates[~unknown]

    if model.needs_n:
        _require_respondents(cells, observed, model)
        if np.isnan(cells.cv2[observed]).all():
            warnings.append(
                "No reported variance is usable, so the sampling variances rest on the scatter of the "
                "estimates and on the priors."
            )
    centres = centres or Centres.of(cells)
    if model.always_intercept and not options.intercept:
        warnings.append(f"{model.label} always has an intercept: its common level, which moves over time.")
    regression = Regression.of(
        cells, problem.predictors, options.intercept or model.always_intercept, centres
    )
    setting = Setting(cells, regression, centres, options, aggregates, observed)
    return Prepared(setting, benchmark, *model.stan_input(setting), tuple(warnings))


def _require_respondents(cells: Cells, observed: np.ndarray, model: Model) -> None:
    blank = observed[~(cells.n[observed] > 0)]
    if len(blank):
        raise FitError(
            f"n is blank for {cells.named(blank)}, but {model.label} needs the number of respondents "
            "behind every estimate. CS-FV does without."
        )
