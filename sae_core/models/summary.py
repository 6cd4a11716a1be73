"""Draws to the tables of a fit."""

import itertools

import numpy as np
import pandas as pd
from scipy import special

from sae_core.models import convergence
from sae_core.models.benchmark import exact_factors
from sae_core.models.hierarchy import DOMAIN, NATION, REGION
from sae_core.models.model import Draws, Model, Parameter
from sae_core.models.setting import Setting
from sae_core.models.types import ESTIMATE_COLUMNS

INTERVAL = (0.05, 0.95)
_DRAWS_FOR_MEANS = 400
"""Enough for the weights and probabilities that only describe a fit."""


def sampling_variances(setting: Setting, theta: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """σ² as (draw, row). An aggregate that the model gives none takes the sum over its sampled parts."""
    cells, tree = setting.cells, setting.cells.hierarchy
    variance = theta * (1 + excess * theta)
    variance[:, cells.controlled] = 0
    known = np.setdiff1d(setting.aggregates, setting.observed)
    variance[:, known] = cells.variance[known]
    counted = (tree.rank != DOMAIN) | cells.sampled
    for rank in (REGION, NATION):
        for row in np.flatnonzero((tree.rank == rank) & np.isnan(variance[0]) & (tree.sizes > 0)):
            variance[:, row] = np.nansum(variance[:, counted & (tree.parent == row)], axis=1)
    variance[:, cells.status == "total"] = np.nan
    return variance


def point_estimates(setting: Setting, theta: np.ndarray, benchmark: str) -> tuple[pd.DataFrame, np.ndarray]:
    """estimate, se, lower and upper, with the draws that go with them."""
    cells = setting.cells
    estimate, se = theta.mean(axis=0), theta.std(axis=0, ddof=1)
    lower, upper = np.quantile(theta, INTERVAL, axis=0)
    if benchmark == "exact":
        factor = exact_factors(cells, estimate)
        adjusted = np.hypot(se, (factor - 1) * estimate)
        # The interval widens as the standard error does, on the log scale, so it stays above zero.
        with np.errstate(divide="ignore", invalid="ignore"):
            power = np.sqrt(np.log1p((adjusted / (factor * estimate)) ** 2) / np.log1p((se / estimate) ** 2))
            lower, upper = (
                factor * estimate * np.where(np.isfinite(power), (bound / estimate) ** power, 1.0)
                for bound in (lower, upper)
            )
        estimate, se, theta = factor * estimate, adjusted, cells.hierarchy.add_up(theta * factor)
    table = pd.DataFrame({"estimate": estimate, "se": se, "lower": lower, "upper": upper})
    table.loc[cells.controlled] = cells.y[cells.controlled, None] * [1, 0, 1, 1]
    table.loc[(cells.hierarchy.sizes == 0) & ~cells.controlled] = np.nan
    return table, theta


def described(
    model: Model,
    setting: Setting,
    draws: Draws,
    theta: np.ndarray,
    excess: np.ndarray,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """regression, shrinkage, pit_direct and pit_cv2 for every row."""
    cells, domains, observed = setting.cells, setting.cells.domains, setting.observed
    some = slice(None, None, max(1, len(theta) // _DRAWS_FOR_MEANS))
    draws, theta, excess = {name: values[some] for name, values in draws.items()}, theta[some], excess[some]
    regression, shrinkage, pit_direct, pit_cv2 = np.full((4, len(cells)), np.nan)

    mean, variance = model.regression_moments(setting, draws)
    regression[cells.controlled] = cells.y[cells.controlled]
    regression[domains] = np.exp(setting.regression.log_offset + mean + variance / 2).mean(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        true_cv2 = 1 / theta + excess
    weight = model.shrinkage(draws["lambda"], np.log1p(true_cv2[:, domains]), variance)
    shrinkage[cells.controlled & (cells.hierarchy.rank == DOMAIN)] = 0
    shrinkage[domains] = np.where(setting.sampled, weight, 1.0)

    pit_direct[observed] = model.direct_pit(setting, draws, theta[:, observed], excess[:, observed], rng)
    if moments := model.cv2_moments(setting, draws, true_cv2[:, observed]):
        shape, expected = moments
        pit_cv2[observed] = special.gammainc(shape, shape * cells.cv2[observed] / expected).mean(axis=0)
    regression = np.where(cells.hierarchy.sizes > 0, cells.hierarchy.add_up(regression), np.nan)
    return pd.DataFrame(
        {"regression": regression, "shrinkage": shrinkage, "pit_direct": pit_direct, "pit_cv2": pit_cv2}
    )


def estimates_table(model: Model, setting: Setting, figures: pd.DataFrame) -> pd.DataFrame:
    cells = setting.cells
    labels = cells.table[["industry", "period", "level", "domain", "region"]]
    table = pd.concat([labels, figures], axis=1).assign(
        model=model.name,
        n=cells.n,
        offset=cells.offset,
        direct=cells.y,
        direct_se=np.where(cells.controlled, 0.0, np.where(cells.sampled, np.sqrt(cells.variance), np.nan)),
        status=cells.status,
    )
    return table[list(ESTIMATE_COLUMNS)]


def parameter_table(parameters: list[Parameter], chains: int, period: str) -> pd.DataFrame:
    """A row per scalar. `period` is the fit's own, for those that do not change over time."""
    rows = []
    for parameter in parameters:
        for labels in itertools.product(*parameter.axes.values()):
            place = dict(zip(parameter.axes, labels, strict=True))
            when = place.pop("step", period)
            rows.append((parameter.name, ", ".join(place.values()), when))
    values = np.hstack([parameter.draws.reshape(len(parameter.draws), -1) for parameter in parameters])
    lower, upper = np.quantile(values, INTERVAL, axis=0)
    table = pd.DataFrame(rows, columns=["parameter", "label", "period"])
    table = table.assign(mean=values.mean(axis=0), sd=values.std(axis=0, ddof=1), lower=lower, upper=upper)
    return pd.concat([table, convergence.mixing(values.reshape(chains, -1, len(rows)))], axis=1)
