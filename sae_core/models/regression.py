"""The regression on the predictors, the figures that priors are centred on, and a rough fit."""

from dataclasses import dataclass

import numpy as np

from sae_core.models.cells import Cells
from sae_core.survey.types import ERROR, Predictor
from sae_core.survey.wording import listed

INTERCEPT = "intercept"
MOST_BEYOND = 0.5
"""How far outside its sampled range a predictor is followed, in widths of that range."""
LEAST_AREAS_PER_PREDICTOR = 3
_DUST = 1e-9
_SPREADS = np.geomspace(0.02, 3.0, 30)
_RIDGE = 0.5


@dataclass(frozen=True)
class Centres:
    """The figures from the data on which priors are centred, so that units change nothing.

    They are NaN where the data have none: those of n without n, and the log rate for a negative mean.
    """

    pooled_log_rate: float
    """log(Σ y / Σ X) over the sampled domains."""
    log_unit_cv2: float
    """log of the mean of n · cv² over the domains with a usable variance."""

    @classmethod
    @np.errstate(invalid="ignore", divide="ignore")
    def of(cls, cells: Cells) -> "Centres":
        rows = cells.sampled_domains
        pooled = np.log((cells.amount[rows].sum() or 0.5) / cells.size[rows].sum())
        usable = rows[~np.isnan(cells.cv2[rows])]
        return cls(pooled, np.log(np.mean(cells.n[usable] * cells.cv2[usable])) if len(usable) else 0.0)


@dataclass(frozen=True, eq=False)
class Regression:
    """The design matrix of the rows `Cells.domains`, for a model of any link.

    It is scaled so that one prior of unit scale suits every coefficient, however many there are. No
    unsampled cell is left where the sampled ones say nothing of the regression.
    """

    design: np.ndarray
    labels: list[str]
    has_intercept: bool
    prior_scale: np.ndarray
    """What each column has been multiplied by."""
    errors: np.ndarray
    """The standard error of each entry of the design, where a predictor is itself an estimate."""
    extrapolated: np.ndarray
    """For each cell, the predictors in which it lies far from the sampled cells, as text."""
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, cells: Cells, predictors: tuple[Predictor, ...], intercept: bool) -> "Regression":
        """With an intercept, predictors are centred, and unlogged ones are put in standard deviations."""
        intercept = intercept or not predictors
        names = np.array([predictor.name for predictor in predictors], dtype=object)
        logged = np.array([predictor.logged for predictor in predictors], dtype=bool)
        given = cells.table[[one.column for one in predictors]].to_numpy(dtype=float)[cells.domains]
        sampled = cells.sampled[cells.domains]
        values, far = _within_range(np.log(given, where=logged, out=given.copy()), sampled)
        warnings = [
            _range_warning(cells, names[column], given[:, column], far[:, column])
            for column in np.flatnonzero(far.any(axis=0))
        ]

        varies = np.ptp(values[sampled], axis=0) > _DUST * np.abs(values[sampled]).max(axis=0)
        count = int(varies.sum()) if intercept else len(predictors)
        areas = cells.table["domain"].iloc[cells.sampled_domains].nunique()
        scale = 1 / np.sqrt(max(count, 1))
        if count > max(1, areas / LEAST_AREAS_PER_PREDICTOR):
            # Their prior is narrowed until they can explain no more than the number that the areas can bear.
            scale *= areas / LEAST_AREAS_PER_PREDICTOR / count
            warnings.append(
                f"There are {count} predictors and only {areas} sampled areas, too few to tell their effects "
                "apart. A Bayesian model holds the coefficients near zero. Keep the few that matter most."
            )
        elif count > 1:
            values[:, varies], apart = _within_span(values[:, varies], sampled)
            if apart.any():
                far[:, varies] |= apart
                warnings.append(
                    f"The predictors {listed(names[varies][apart.any(axis=0)])} move together in every "
                    f"sampled area, but not in {cells.named(cells.domains[apart.any(axis=1)])}. Nothing "
                    "measures that difference, so it is ignored. Drop one of them."
                )

        if intercept:
            values = (values - values.mean(axis=0)) * varies
        errors = cells.table.reindex(columns=[one.column + ERROR for one in predictors]).to_numpy(dtype=float)
        errors = np.nan_to_num(errors[cells.domains]) / np.where(logged, given, 1.0) * varies
        if intercept or count > 1:
            spread = np.sqrt(np.mean(values**2, axis=0))
            spread = np.where(logged | (spread == 0), 1.0, spread)
            values, errors = values / spread, errors / spread
        prior_scale = np.array([1.0] * intercept + [scale] * len(predictors))
        design = np.column_stack([np.ones((len(values), int(intercept))), values]) * prior_scale
        errors = np.pad(errors, ((0, 0), (int(intercept), 0))) * prior_scale
        extrapolated = np.full(len(values), "", dtype=object)
        for cell in np.flatnonzero(far.any(axis=1)):
            extrapolated[cell] = ", ".join(names[far[cell]])
        labels = [INTERCEPT] * intercept + list(names)
        return cls(design, labels, intercept, prior_scale, errors, extrapolated, tuple(warnings))

    def reported(self, beta: np.ndarray, baseline: float = 0.0) -> np.ndarray:
        """Coefficients (last axis) as users see them, with `baseline` added back to the intercept."""
        return beta * self.prior_scale + baseline * (np.arange(len(self.labels)) == 0)


def _within_range(values: np.ndarray, sampled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Predictors (cell, predictor) held within MOST_BEYOND of their sampled range, and where that bites."""
    low, high = values[sampled].min(axis=0), values[sampled].max(axis=0)
    held = np.clip(values, low - MOST_BEYOND * (high - low), high + MOST_BEYOND * (high - low))
    return held, np.abs(values - held) > _DUST * np.abs(held)


def _within_span(values: np.ndarray, sampled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Predictors less any combination of them that is constant in the sampled cells, and where that bites."""
    centre, spread = values[sampled].mean(axis=0), values[sampled].std(axis=0)
    scores = (values - centre) / spread
    variance, directions = np.linalg.eigh(scores[sampled].T @ scores[sampled] / sampled.sum())
    unseen = directions[:, variance < _DUST]
    beyond = scores @ unseen @ unseen.T
    apart = (np.abs(beyond) > 0.01) & ~sampled[:, None]
    return values - beyond * apart * spread, apart


def _range_warning(cells: Cells, name: str, given: np.ndarray, far: np.ndarray) -> str:
    seen, places = given[cells.sampled[cells.domains]], cells.named(cells.domains[far])
    if np.isclose(seen.min(), seen.max(), rtol=_DUST, atol=0):
        return (
            f"The predictor {name} is {seen[0]:,.6g} in every sampled area, and differs only in {places}. "
            "Nothing measures its effect, so it is ignored."
        )
    farthest = given[far][np.abs(given[far] - np.median(seen)).argmax()]
    return (
        f"The predictor {name} is far outside its sampled range in {places}: {farthest:,.6g}, against "
        f"{seen.min():,.6g} to {seen.max():,.6g}. The regression is followed only a little beyond that "
        "range. Check the value, and the estimate."
    )


@dataclass(frozen=True, eq=False)
class RoughFit:
    """A quick Fay-Herriot fit. It gives anchors and starting points, and no reported figure."""

    beta: np.ndarray
    tau: float
    log_tau_spread: float
    weight: np.ndarray
    """The precision of each value about the regression; zero where there is no value."""
    residual: np.ndarray
    design: np.ndarray

    @classmethod
    def of(cls, design: np.ndarray, values: np.ndarray, precision: np.ndarray) -> "RoughFit":
        """Fit `values`, measured with `precision`, by profile likelihood over a grid of τ."""

        def fitted(tau: float) -> tuple[float, np.ndarray, np.ndarray]:
            weight = precision / (1 + precision * tau**2)
            beta = np.linalg.solve(_information(design, weight), design.T @ (weight * values))
            deviance = weight @ (values - design @ beta) ** 2 + np.log1p(precision * tau**2).sum()
            return deviance - 2 * np.log(tau), beta, weight

        tau = float(min(_SPREADS, key=lambda tau: fitted(tau)[0]))
        _, beta, weight = fitted(tau)
        spread = 1 / np.sqrt(1 + 2 * np.sum((tau**2 * weight) ** 2))
        return cls(beta, tau, spread, weight, values - design @ beta, design)

    def beta_precision(self, periods: int = 1) -> np.ndarray:
        """The precision of each coefficient, from the data of one of so many periods."""
        return 1 / np.diag(np.linalg.inv(_information(self.design, self.weight / periods)))

    def beta_by_period(self, time: np.ndarray, share: np.ndarray) -> np.ndarray:
        """(period, coefficient): one scoring step from the common fit towards each period's own.

        `share` is each period's sample over the mean period's.
        """
        periods = len(share)
        score = np.zeros((periods, len(self.beta)))
        np.add.at(score, time, self.design * (self.weight * self.residual)[:, None])
        return (
            self.beta + np.linalg.solve(_information(self.design, self.weight / periods), score.T / share).T
        )


def _information(design: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return design.T @ (design * weight[:, None]) + _RIDGE * np.eye(design.shape[1])
