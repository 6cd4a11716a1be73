"""A joint fit's cells as a grid of periods by domains."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.models.setting import Setting

_SMOOTHING_PERIODS = 4.0


@dataclass(frozen=True, eq=False)
class Panel:
    """`time` and `domain` place each of `cells.domains` in the grid, from 0."""

    time: np.ndarray
    domain: np.ndarray
    shape: tuple[int, int]

    @classmethod
    def of(cls, setting: Setting) -> "Panel":
        cells = setting.cells
        domain, names = pd.factorize(cells.table["domain"].iloc[cells.domains], sort=True)
        return cls(cells.time[cells.domains], domain, (cells.periods, len(names)))

    def grid(self, values: np.ndarray) -> np.ndarray:
        """(period, domain), zero where the table has no cell."""
        grid = np.zeros(self.shape)
        grid[self.time, self.domain] = values
        return grid

    def domain_mean(self, values: np.ndarray, weight: np.ndarray, otherwise: float = 0.0) -> np.ndarray:
        total = self.grid(weight).sum(axis=0)
        weighted = self.grid(weight * values).sum(axis=0)
        return np.divide(weighted, total, out=np.full(len(total), otherwise), where=total > 0)

    def working_log_rate(self, ratio: np.ndarray, precision: np.ndarray) -> np.ndarray:
        """(period, domain): the log of each observed `ratio`, linearised about a smooth of its neighbours.

        Unlike the plain logarithm it is not too low on average, and it has a value at zeros and in gaps.
        """
        weight, ratio = self.grid(precision), self.grid(ratio)
        level = ((weight * ratio).sum(axis=1) + 1) / (weight.sum(axis=1) + 1)
        lag = np.arange(self.shape[0])
        kernel = np.exp(-np.abs(lag[:, None] - lag) / _SMOOTHING_PERIODS)
        smooth = level[:, None] * (kernel @ (weight * ratio / level[:, None]) + 3) / (kernel @ weight + 3)
        return np.log(smooth) + weight / np.maximum(weight.mean(axis=0), 1e-12) * (ratio / smooth - 1)


def seasons(period: str, periods: int) -> np.ndarray:
    """(period, harmonic): yearly waves, weaker as they quicken, for months or quarters that span over a year."""
    cycle = 4 if "Q" in period else 12 if "-" in period else 1
    if cycle == 1 or periods <= cycle:
        return np.zeros((periods, 1))
    angle = 2 * np.pi * np.arange(periods) / cycle
    waves = [wave(order * angle) / order for order in range(1, cycle // 2 + 1) for wave in (np.cos, np.sin)]
    # The quickest sine is zero at every period.
    return np.column_stack(waves[:-1])
