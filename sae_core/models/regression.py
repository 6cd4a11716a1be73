"""The regression on the predictors, the figures that priors are centred on, and a rough fit."""

from dataclasses import dataclass

import numpy as np

from sae_core.models.cells import Cells
from sae_core.survey.types import Predictor

INTERCEPT = "intercept"
_SPREADS = np.geomspace(0.02, 3.0, 30)
_RIDGE = 0.5


@dataclass(frozen=True)
class Centres:
    """The figures from the data on which priors are centred, so that units change nothing.

    They are NaN where the data have none: those of n without n, and the log rate for a negative mean.
    """

    pooled_log_rate: float
    """log(Σ y / Σ X) over the sampled domains."""
    typical_log_n: float
    """The mean of log n over the domains with a usable variance."""
    log_unit_cv2: float
    """log of the mean of n · cv² over them."""
    log_offset_per_respondent: float
    """log(Σ X / Σ n) over the sampled domains."""

    @classmethod
    @np.errstate(invalid="ignore", divide="ignore")
    def of(cls, cells: Cells) -> "Centres":
        rows = cells.sampled_domains
        pooled = np.log((cells.amount[rows].sum() or 0.5) / cells.size[rows].sum())
        size = np.log(cells.size[rows].sum() / cells.n[rows].sum())
        usable = rows[~np.isnan(cells.cv2[rows])]
        if not len(usable):
            return cls(pooled, np.log(cells.n[rows]).mean(), 0.0, size)
        unit_cv2 = np.mean(cells.n[usable] * cells.cv2[usable])
        return cls(pooled, np.log(cells.n[usable]).mean(), np.log(unit_cv2), size)


@dataclass(frozen=True, eq=False)
class Regression:
    """The design matrix of the rows `Cells.domains`, for a model of any link."""

    design: np.ndarray
    labels: list[str]
    has_intercept: bool

    @classmethod
    def of(cls, cells: Cells, predictors: tuple[Predictor, ...], intercept: bool) -> "Regression":
        """With an intercept, predictors are centred, and unlogged ones are put in standard deviations."""
        intercept = intercept or not predictors
        columns = [np.ones(len(cells.domains))] if intercept else []
        for predictor in predictors:
            values = cells.table[predictor.column].to_numpy(dtype=float)[cells.domains]
            values = np.log(values) if predictor.logged else values
            if intercept:
                values = (values - values.mean()) / (
                    1.0 if predictor.logged or not np.ptp(values) else values.std()
                )
            columns.append(values)
        labels = [INTERCEPT] * intercept + [predictor.name for predictor in predictors]
        return cls(np.column_stack(columns), labels, intercept)

    def reported(self, beta: np.ndarray, baseline: float = 0.0) -> np.ndarray:
        """Coefficients (last axis) as users see them, with `baseline` added back to the intercept."""
        return beta + baseline * (np.arange(len(self.labels)) == 0)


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

    def beta_by_period(self, time: np.ndarray, periods: int) -> np.ndarray:
        """(period, coefficient): one scoring step from the common fit towards each period's own."""
        score = np.zeros((periods, len(self.beta)))
        np.add.at(score, time, self.design * (self.weight * self.residual)[:, None])
        return self.beta + np.linalg.solve(_information(self.design, self.weight / periods), score.T).T


def _information(design: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return design.T @ (design * weight[:, None]) + _RIDGE * np.eye(design.shape[1])
