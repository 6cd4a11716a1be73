"""A joint fit's cells as a grid of periods by domains."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.models.model import FitInput

_SMOOTHING_PERIODS = 4.0
_USUAL_AUTOCORRELATION = 0.97


@dataclass(frozen=True, eq=False)
class Panel:
    """`time` and `domain` place each of `cells.domains` in the grid, from 0."""

    time: np.ndarray
    domain: np.ndarray
    shape: tuple[int, int]

    @classmethod
    def of(cls, fit: FitInput) -> "Panel":
        cells = fit.cells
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

    def scatter(self, ratio: np.ndarray, sampled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each domain's rough relative variance between neighbouring periods, and the pairs it rests on."""
        ratio, sampled = self.grid(ratio), self.grid(sampled) > 0
        ratio /= np.maximum(ratio.sum(axis=1) / np.maximum(sampled.sum(axis=1), 1), 1e-12)[:, None]
        mean = (ratio[1:] + ratio[:-1]) / 2
        paired = sampled[1:] & sampled[:-1] & (mean > 0)
        squares = paired * np.diff(ratio, axis=0) ** 2 / np.where(paired, 2 * mean**2, 1)
        relative = (squares.sum(axis=0) + 0.01) / (paired.sum(axis=0) + 1)
        # The ratio of a difference to a mean is bounded; for a gamma variable this undoes that.
        return relative / (1 - relative / 2), paired.sum(axis=0)


def waves(periods: int) -> np.ndarray:
    """(period, wave): the principal components of a lasting AR(1) series, slowest first.

    Their amplitudes are nearly independent in any AR(1) series. So are those of plain cosines, which
    overstate the variance of the newest period by more.
    """
    lag = np.arange(periods)
    components = np.linalg.eigh(_USUAL_AUTOCORRELATION ** np.abs(lag[:, None] - lag))[1][:, ::-1]
    return components * np.sign(components[0])


def seasons(period: str, periods: int) -> np.ndarray:
    """(period, harmonic): yearly waves, weaker as they quicken, for over a year of months or quarters."""
    cycle = 4 if "Q" in period else 12 if "-" in period else 1
    if cycle == 1 or periods <= cycle:
        return np.zeros((periods, 1))
    angle = 2 * np.pi * np.arange(periods) / cycle
    waves = [wave(order * angle) / order for order in range(1, cycle // 2 + 1) for wave in (np.cos, np.sin)]
    # The quickest sine is zero at every period.
    return np.column_stack(waves[:-1])
