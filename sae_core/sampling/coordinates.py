"""Where the chains start, and the scale of each parameter, which is the sampler's metric."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

Point = dict[str, np.ndarray]
_STEPS, _REACH = 18, 3.5
"""Of a curve: its steps, and the scores that they span either side of zero, as in anchors.stan."""
_SHARPNESS = 2.4
"""Of a step, times its width. More leaves ripples between the steps, and less blurs the curve."""


@dataclass(frozen=True, eq=False)
class Coordinate:
    """One parameter of a Stan program. A program's coordinates are listed in the order it declares them."""

    name: str
    start: ArrayLike
    spread: ArrayLike = 1.0
    """A guess at its posterior standard deviation, on the sampler's unconstrained scale."""
    lower: float | None = None
    reported: bool = True
    """False for anchored scores, which mean nothing to a reader."""

    def unconstrained(self, value: ArrayLike) -> np.ndarray:
        value = np.asarray(value, dtype=float)
        return value if self.lower is None else np.log(np.maximum(value - self.lower, 1e-12))

    def constrained(self, value: np.ndarray) -> np.ndarray:
        return value if self.lower is None else self.lower + np.exp(value)

    @property
    def variance(self) -> np.ndarray:
        return np.broadcast_to(np.square(self.spread), np.shape(self.start))


def scores(name: str, *shape: int) -> Coordinate:
    """Anchored standard scores."""
    return Coordinate(name, np.zeros(shape), reported=False)


def curves(values: np.ndarray, mass: np.ndarray) -> dict[str, np.ndarray]:
    """For `anchored_curve`: what takes a standard normal score to each row's distribution on a rising grid.

    Steps are closest where the slope changes fastest, as it does on either side of a valley between peaks.
    """
    fine = np.linspace(-_REACH, _REACH, 701)
    edges, reached = np.empty((2, len(values), _STEPS + 1))
    below = (mass.cumsum(axis=1) - mass / 2) / mass.sum(axis=1, keepdims=True)
    for row, (grid, z) in enumerate(zip(values, special.ndtri(below), strict=True)):
        curve = np.interp(fine, z[np.isfinite(z)], grid[np.isfinite(z)])
        bend = np.abs(np.diff(np.log(np.gradient(curve).clip(1e-12)), prepend=np.nan))
        length = fine + np.nancumsum(bend)
        edges[row] = np.interp(np.linspace(length[0], length[-1], _STEPS + 1), length, fine)
        reached[row] = np.interp(edges[row], fine, curve)
    width = np.diff(edges)
    slope = (np.diff(reached) / width).clip(1e-9)
    least = 0.9 * slope.min(axis=1)
    return {
        "anchor_line": np.column_stack([reached[:, 0] + least * _REACH, least, slope[:, 0] - least]),
        "anchor_height": (slope - least[:, None]) * width,
        "anchor_middle": edges[:, :-1] + width / 2,
        "anchor_sharpness": _SHARPNESS / width,
    }


def starting_points(coordinates: Sequence[Coordinate], chains: int, rng: np.random.Generator) -> list[Point]:
    """A point for each chain, scattered about the anchors about as widely as the posterior is."""

    def scattered(one: Coordinate) -> np.ndarray:
        shift = rng.uniform(-1.5, 1.5, np.shape(one.start)) * np.sqrt(one.variance)
        return one.constrained(one.unconstrained(one.start) + shift)

    return [{one.name: scattered(one) for one in coordinates} for _ in range(chains)]


def guessed_metric(coordinates: Sequence[Coordinate]) -> np.ndarray:
    return _flattened([one.variance for one in coordinates])


def learnt_metric(coordinates: Sequence[Coordinate], posterior: Mapping[str, np.ndarray]) -> np.ndarray:
    """The variances seen in earlier draws, pooled over the chains and steadied by the guess."""
    variances = []
    for one in coordinates:
        seen = np.stack([one.unconstrained(chain).var(axis=0) for chain in posterior[one.name]]).mean(axis=0)
        # A score's variance is near one, unless it is seen to be far above: its anchor is then poor.
        weight = np.where(one.reported | (seen > 3 * one.variance), 0.95, 0.7)
        variances.append(np.maximum(seen, 1e-4 * one.variance) ** weight * one.variance ** (1 - weight))
    return _flattened(variances)


def _flattened(arrays: Sequence[np.ndarray]) -> np.ndarray:
    # Stan lays a matrix out column by column.
    return np.concatenate([np.ravel(array, order="F") for array in arrays])
