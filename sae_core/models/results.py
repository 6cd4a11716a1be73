"""What a fit gives, and how its tables are made from its draws."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.areas import area_columns
from sae_core.measures import INTERVAL_QUANTILES
from sae_core.models.benchmark import made_exact
from sae_core.models.cells import Cells
from sae_core.models.model import Draws, FitInput, Model, Parameter
from sae_core.posterior.core import summary
from sae_core.sampling import convergence
from sae_core.sampling.convergence import Diagnostics

ESTIMATE_COLUMNS = (
    "model", "industry", "period", "level", "domain", "region", "n", "offset", "direct", "direct_se",
    "estimate", "se", "lower", "upper", "sampling_variance", "regression", "shrinkage", "status",
)  # fmt: skip
CELL_FIGURES = ("pit_direct", "pit_cv2", "p_zero")
_DRAWS_FOR_MEANS = 400
"""Enough for the weights and probabilities that only describe a fit."""


@dataclass(frozen=True, eq=False)
class FitResult:
    """Everything one fit gives. `estimates`, `cells` and the draws' cell axis share one order."""

    estimates: pd.DataFrame
    """Those of `estimate_columns`."""
    cells: pd.DataFrame
    """Per-cell diagnostics: rhat, ess_bulk, ess_tail, mcse, CELL_FIGURES and extrapolated.

    pit_direct and pit_cv2 are the posterior predictive probabilities of a value below the one observed, with
    the sampling error drawn afresh, and p_zero that of a zero. They are NaN where nothing was observed.
    """
    parameters: pd.DataFrame
    """A row per scalar: parameter, label, period, mean, sd, lower, upper, rhat, ess_bulk."""
    draws: dict[str, np.ndarray]
    """(chain, draw, ...) arrays: theta, sampling_variance and the model's parameters."""
    dims: dict[str, tuple[str, ...]]
    """The names of each variable's axes after chain and draw."""
    coords: dict[str, list[str]]
    """The labels along each axis but `cell`."""
    sample_stats: dict[str, np.ndarray]
    diagnostics: Diagnostics
    warnings: tuple[str, ...]
    seconds: float


def estimate_columns(table: pd.DataFrame) -> list[str]:
    """ESTIMATE_COLUMNS, and after `region` one for each level that was named."""
    place = ESTIMATE_COLUMNS.index("region")
    return [*ESTIMATE_COLUMNS[:place], *area_columns(table), *ESTIMATE_COLUMNS[place + 1 :]]


def with_total_variances(fit: FitInput, variance: np.ndarray) -> np.ndarray:
    """Completes σ² (draw, row) in place. An aggregate that has none takes the sum over its sampled parts."""
    cells, tree = fit.cells, fit.cells.tree
    variance[:, cells.controlled] = 0
    known = np.setdiff1d(fit.aggregates, fit.observed)
    variance[:, known] = cells.variance[known]
    counted = ~tree.is_domain | cells.sampled
    for row in tree.totals:
        if np.isnan(variance[0, row]) and tree.sizes[row]:
            parts = np.flatnonzero(counted & (tree.parent == row))
            weight = cells.scale[parts] / cells.scale[row]
            variance[:, row] = np.nansum(variance[:, parts] * weight**2, axis=1)
    variance[:, cells.status == "total"] = np.nan
    return variance


def point_estimates(cells: Cells, theta: np.ndarray, benchmark: str) -> tuple[pd.DataFrame, np.ndarray]:
    """estimate, se, lower and upper, with the draws that go with them."""
    if benchmark == "exact":
        theta = made_exact(cells, theta)
    table = summary(theta, np.clip(theta.mean(axis=0), *cells.bounds()))
    table.loc[cells.controlled] = cells.y[cells.controlled, None] * [1, 0, 1, 1]
    table.loc[(cells.tree.sizes == 0) & ~cells.controlled] = np.nan
    return table, theta


def described(
    model: Model,
    fit: FitInput,
    draws: Draws,
    theta: np.ndarray,
    variance: np.ndarray,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """regression, shrinkage, CELL_FIGURES and extrapolated for every row."""
    cells, some = fit.cells, slice(None, None, max(1, len(theta) // _DRAWS_FOR_MEANS))
    draws = {name: values[some] for name, values in draws.items()}
    description = model.describe(fit, draws, theta[some], variance[some], rng)
    regression = cells.add_up(np.clip(description.regression, *cells.bounds(cells.domains)))
    columns = {name: np.full(len(cells), np.nan) for name in ("shrinkage", *CELL_FIGURES)}
    columns["shrinkage"][cells.controlled & cells.tree.is_domain] = 0
    columns["shrinkage"][cells.domains] = np.where(fit.sampled, description.shrinkage, 1.0)
    for name in CELL_FIGURES:
        columns[name][fit.observed] = getattr(description, name)
    columns["extrapolated"] = np.full(len(cells), "", dtype=object)
    columns["extrapolated"][cells.domains] = fit.regression.extrapolated
    return pd.DataFrame(columns).assign(regression=np.where(cells.tree.sizes > 0, regression, np.nan))


def estimates_table(model: Model, cells: Cells, figures: pd.DataFrame) -> pd.DataFrame:
    labels = cells.table[["industry", "period", "level", "domain", *area_columns(cells.table)]]
    table = pd.concat([labels, figures], axis=1).assign(
        model=model.name,
        n=cells.n,
        offset=cells.offset,
        direct=cells.y,
        direct_se=np.where(cells.controlled, 0.0, np.where(cells.sampled, np.sqrt(cells.variance), np.nan)),
        status=cells.status,
    )
    return table[estimate_columns(table)]


def parameter_table(parameters: list[Parameter], period: str, chains: int | None = None) -> pd.DataFrame:
    """A row per scalar. `period` is the fit's own. Without `chains`, the draws are independent."""
    rows = []
    for parameter in parameters:
        for labels in itertools.product(*parameter.axes.values()):
            place = dict(zip(parameter.axes, labels, strict=True))
            when = place.pop("step", period)
            rows.append((parameter.name, ", ".join(place.values()), when))
    values = np.hstack([parameter.draws.reshape(len(parameter.draws), -1) for parameter in parameters])
    lower, upper = np.quantile(values, INTERVAL_QUANTILES, axis=0)
    table = pd.DataFrame(rows, columns=["parameter", "label", "period"])
    table = table.assign(mean=values.mean(axis=0), sd=values.std(axis=0, ddof=1), lower=lower, upper=upper)
    if chains is None:
        return table.assign(rhat=1.0, ess_bulk=float(len(values)))
    return pd.concat([table, convergence.mixing(values.reshape(chains, -1, len(rows)))], axis=1)
