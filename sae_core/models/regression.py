"""The regression of the log rate on its predictors."""

from dataclasses import dataclass

import numpy as np

from sae_core.models.cells import Cells
from sae_core.survey.types import Predictor

INTERCEPT = "intercept"


@dataclass(frozen=True)
class Centres:
    """The figures from the data on which priors are centred, so that units change nothing."""

    pooled_log_rate: float
    """log(Σ y / Σ X) over the sampled domains."""
    typical_log_n: float
    """The mean of log n over the domains with a usable variance."""
    log_unit_cv2: float
    """log of the mean of n · cv² over them."""
    log_offset_per_respondent: float
    """log(Σ X / Σ n) over the sampled domains."""

    @classmethod
    def of(cls, cells: Cells) -> "Centres":
        rows = cells.sampled_domains
        pooled = np.log((cells.y[rows].sum() or 0.5) / cells.offset[rows].sum())
        size = np.log(cells.offset[rows].sum() / cells.n[rows].sum())
        usable = rows[~np.isnan(cells.cv2[rows])]
        if not len(usable):
            return cls(pooled, np.log(cells.n[rows]).mean(), 0.0, size)
        unit_cv2 = np.mean(cells.n[usable] * cells.cv2[usable])
        return cls(pooled, np.log(cells.n[usable]).mean(), np.log(unit_cv2), size)


@dataclass(frozen=True, eq=False)
class Regression:
    """log θ = log_offset + design · β + a domain's own deviation, for the rows `Cells.domains`."""

    design: np.ndarray
    labels: list[str]
    baseline: float
    """The pooled log rate where there is an intercept, which is measured from it; otherwise zero."""
    log_offset: np.ndarray
    """log X plus the baseline."""

    @classmethod
    def of(
        cls, cells: Cells, predictors: tuple[Predictor, ...], intercept: bool, centres: Centres
    ) -> "Regression":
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
        baseline = centres.pooled_log_rate if intercept else 0.0
        return cls(np.column_stack(columns), labels, baseline, np.log(cells.offset[cells.domains]) + baseline)

    def reported(self, beta: np.ndarray) -> np.ndarray:
        """Coefficients (last axis) with the intercept as a log rate."""
        return beta + self.baseline * (np.arange(len(self.labels)) == 0)
