"""Each area's weighted ratio or total, with the variance that the design gives it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core.survey.records.linearisation import Stages
from sae_core.survey.records.replicates import Replicates

_DUST = 1e-12
"""A standard error below this share of the answers' own size is rounding error, and is zero."""


@dataclass(eq=False)
class RatioEstimator:
    """Σ w y / Σ w s in each area, or with `totals`, Σ w y."""

    units: pd.DataFrame
    """weight, size, count, and the `position` of the domain."""
    period: np.ndarray
    """Each domain's period, numbered as the replicates' coefficients are."""
    design: Stages | Replicates
    totals: bool

    def __post_init__(self) -> None:
        self._domain, self._weight, self._size, self._count = (
            self.units[name].to_numpy() for name in ("position", "weight", "size", "count")
        )
        self.short_of_replicates = 0
        """How many areas so far had nobody in some replicate."""
        if isinstance(self.design, Replicates):
            self._replicated = [
                self.design.totals(values, self._domain, len(self.period))
                for values in (self._count, self._size)
            ]

    def figures(self, area_of_domain: np.ndarray, areas: int) -> dict[str, np.ndarray]:
        records = np.flatnonzero(area_of_domain[self._domain] >= 0)
        area = area_of_domain[self._domain[records]]
        weight, size, count = self._weight[records], self._size[records], self._count[records]
        n, covered = np.bincount(area, minlength=areas), np.bincount(area, weight * size, areas)
        divisor = np.where(covered > 0, 1.0 if self.totals else covered, np.nan)
        estimate = np.bincount(area, weight * count, areas) / divisor
        if isinstance(self.design, Replicates):
            variance = self._from_replicates(self.design, estimate, area_of_domain)
        else:
            residuals = count if self.totals else count - estimate[area] * size
            variance = self.design.variance(records, area, weight * residuals / divisor[area], areas)
        dust = (_DUST * np.bincount(area, weight * np.abs(count), areas) / divisor) ** 2
        variance = np.where(np.isnan(estimate), np.nan, np.where(variance <= dust, 0.0, variance))
        return {"estimate": estimate, "variance": variance, "n": n}

    def _from_replicates(
        self, replicates: Replicates, estimate: np.ndarray, area_of_domain: np.ndarray
    ) -> np.ndarray:
        domain = np.flatnonzero(area_of_domain >= 0)
        shape = len(area_of_domain), len(estimate)
        members = sparse.csr_array((np.ones(len(domain)), (domain, area_of_domain[domain])), shape)
        counts, sizes = (totals @ members for totals in self._replicated)
        replicated = counts if self.totals else counts / np.where(sizes != 0, sizes, np.nan)
        self.short_of_replicates += int((np.isnan(replicated).any(axis=0) & ~np.isnan(estimate)).sum())
        period = np.zeros(len(estimate), int)
        period[area_of_domain[domain]] = self.period[domain]
        return replicates.variance(estimate, replicated, period)
