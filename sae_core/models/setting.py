"""One fit's cells, regression and options, and the Stan data that every model shares."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sae_core.models.cells import Cells
from sae_core.models.regression import Centres, Regression
from sae_core.models.types import ModelOptions


@dataclass(frozen=True, eq=False)
class Setting:
    """Stan's vector of counts holds `cells.domains`, then `aggregates`; its estimates are `observed`."""

    cells: Cells
    regression: Regression
    centres: Centres
    options: ModelOptions
    aggregates: np.ndarray
    """The rows of the aggregates that have a likelihood."""
    observed: np.ndarray
    """The rows that have the model's own likelihood, domains first."""

    @cached_property
    def position(self) -> np.ndarray:
        """Each row's place in Stan's vector of counts, from 0."""
        rows = np.concatenate([self.cells.domains, self.aggregates])
        position = np.full(len(self.cells), -1)
        position[rows] = np.arange(len(rows))
        return position

    @cached_property
    def sampled(self) -> np.ndarray:
        """Which of `cells.domains` have a direct estimate."""
        return self.cells.sampled[self.cells.domains]

    @cached_property
    def count(self) -> np.ndarray:
        """The domains' direct estimates, moved off zero so that they have a logarithm."""
        return np.nan_to_num(self.cells.y[self.cells.domains]) + 0.5

    @cached_property
    def rough_log_rate(self) -> np.ndarray:
        return np.where(self.sampled, np.log(self.count) - self.regression.log_offset, 0.0)

    def count_data(self) -> dict[str, Any]:
        """For data/regression.stan, aggregates.stan and counts.stan."""
        cells = self.cells
        members = cells.hierarchy.members[self.aggregates]
        unknown = members[:, cells.domains]
        return {
            "N": len(cells.domains),
            "P": len(self.regression.labels),
            "design": self.regression.design,
            "log_offset": self.regression.log_offset,
            "A": len(self.aggregates),
            "first_member": unknown.indptr + 1,
            "member": unknown.indices + 1,
            "controlled": members @ np.where(cells.controlled, cells.y, 0.0),
            "M": len(self.observed),
            "cell": self.position[self.observed] + 1,
            "y": cells.y[self.observed],
        }

    def variance_data(self) -> dict[str, Any]:
        """For data/variances.stan."""
        cv2 = self.cells.cv2[self.observed]
        usable = np.flatnonzero(~np.isnan(cv2))
        return {
            "n": self.cells.n[self.observed],
            "V": len(usable),
            "with_cv2": usable + 1,
            "cv2": cv2[usable],
        }
