"""Independent draws from the approximate posterior, and a measure of how far it can be trusted."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse, special

from sae_core.models.plus.evidence import Nodes
from sae_core.models.plus.solver import State

_PAIRS = 10
"""Of opposite points, at which the parameters' uncertainty is carried into the draws. More, if they are."""
_BENCHMARK_ROUNDS = 8
_FINE = Nodes(61)


@dataclass(frozen=True, eq=False)
class Drawn:
    """The last axis of each is the draw."""

    linked: np.ndarray
    """(area, period)."""
    coefficients: np.ndarray
    noise: np.ndarray
    """By area: the sampling variance over the smoothed one."""


def parameter_draws(state: State, scores: np.ndarray) -> np.ndarray:
    """(parameter, draw): the Laplace approximation's scores, from standard normal ones."""
    root = np.linalg.cholesky(state.derivatives.information)
    return state.scores[: len(root), None] + linalg.solve_triangular(root.T, scores)


def drawn(state: State, count: int, rng: np.random.Generator) -> Drawn:
    grid, points = state.equations.grid, _points(state, rng)
    linked, noise = np.empty((*grid.shape, count)), np.empty((grid.shape[0], count))
    coefficients = np.empty((len(state.system.coefficients), count))
    edges = np.arange(len(points) + 1) * count // len(points)
    for scores, first, last in zip(points, edges, edges[1:], strict=False):
        there, some = state.moved_to(scores), slice(first, last)
        coefficients[:, some], effects = there.system.draws(last - first, rng)
        linked[..., some], noise[:, some] = effects + there.parts.offset[..., None], there.parts.noise
    if len(state.equations.fit.aggregates):
        _benchmark(state, linked, coefficients, rng)
    order = rng.permutation(count)
    return Drawn(*(values.take(order, axis=-1) for values in (linked, coefficients, noise)))


def _points(state: State, rng: np.random.Generator) -> np.ndarray:
    """(point, parameter). Those of the common parameters have exactly the posterior's mean and covariance."""
    own, count = state.derivatives.own_information, len(state.equations.priors)
    pairs = max(_PAIRS, count)
    common = np.linalg.qr(rng.standard_normal((pairs, count)))[0].T * np.sqrt(pairs)
    half = np.vstack([
        parameter_draws(state, common),
        state.scores[count:, None] + rng.standard_normal((len(own), pairs)) / np.sqrt(own)[:, None],
    ]).T  # fmt: skip
    return np.stack([half, 2 * state.scores - half], axis=1).reshape(2 * pairs, -1)


def _benchmark(state: State, linked: np.ndarray, coefficients: np.ndarray, rng: np.random.Generator) -> None:
    """Conditions the draws on the direct totals: each moves as if it had seen them, with fresh errors."""
    equations, fit = state.equations, state.equations.fit
    cells, grid, family = fit.cells, equations.grid, equations.family
    size = cells.size[cells.domains]
    members = sparse.csr_array(cells.tree.members[fit.aggregates][:, cells.domains] * size)
    known = fit.aggregate_data()["controlled"] + family.origin * members.sum(axis=1)
    variance = (cells.variance * cells.scale**2)[fit.aggregates, None] / family.unit**2
    targets = (cells.amount[fit.aggregates] - known)[:, None] / family.unit
    targets = targets + np.sqrt(variance) * rng.standard_normal((len(targets), linked.shape[2]))

    rates = family.rate(linked[grid.cells])
    slopes = sparse.csr_array(members * family.slope(rates).mean(axis=1))

    def moves(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return state.system.covariance_times(grid.of_cells(slopes.T @ weights))

    units = np.array_split(np.eye(len(targets)), len(targets) // 256 + 1, axis=1)
    covariance = np.hstack([slopes @ moves(part)[1][grid.cells] for part in units])
    factor = linalg.cho_factor(covariance + np.diag(variance[:, 0] + 1e-9 * covariance.diagonal()))
    weights = np.zeros(targets.shape)
    for _ in range(_BENCHMARK_ROUNDS):
        # A draw whose totals answer more steeply than the mean draw's takes shorter steps.
        steepness = np.maximum(members @ family.slope(rates) / slopes.sum(axis=1)[:, None], 1)
        step = linalg.cho_solve(factor, (targets - members @ rates - variance * weights) / steepness)
        of_coefficients, of_links = moves(step)
        length = 1 / np.maximum(np.abs(of_links).max(axis=(0, 1)), 1)
        weights += length * step
        coefficients += length * of_coefficients
        linked += length * of_links
        rates = family.rate(linked[grid.cells])


def approximation_errors(state: State) -> np.ndarray:
    """For each sampled cell: how far the quantiles of its normal posterior lie, on average, from those that
    its exact likelihood gives it, in standard deviations. This is the Wasserstein distance.
    """
    near, points = state.tilted.moments, _FINE.points
    exact = state.equations.evidence.integral(state.forecast, near, state.multiple, nodes=_FINE)
    linked = near.mean[:, None] + np.sqrt(near.variance)[:, None] * (points[1:] + points[:-1]) / 2
    normal = special.ndtr((linked - state.marginal.mean[:, None]) / np.sqrt(state.marginal.variance)[:, None])
    return np.abs(np.cumsum(exact.weights, axis=1)[:, :-1] - normal) @ np.diff(points)
