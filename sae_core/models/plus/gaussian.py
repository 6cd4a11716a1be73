"""A linear mixed model on a grid of areas by periods, solved exactly.

    values = shared coefficients, through a design + each area's own effects + each area's errors

Given the coefficients the areas are independent, so each is a small system, and all are solved in one batch.
The cost grows in step with the areas. Nothing here knows of surveys.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse


@dataclass(frozen=True, eq=False)
class Term:
    """A normal series for each area, with the covariance scale[t] · kernel[t, u] · scale[u]."""

    scale: np.ndarray
    """(area, period) or (area, 1)."""
    kernel: np.ndarray
    slopes: Mapping[str, float | np.ndarray] = field(default_factory=dict)
    """The derivative of its log variance with respect to each parameter: one for all areas, or (area, 1)."""
    kernel_slopes: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The derivative of its kernel with respect to each parameter."""

    def through(self, kernel: np.ndarray) -> np.ndarray:
        return self.scale[:, :, None] * self.scale[:, None, :] * kernel

    @cached_property
    def covariance(self) -> np.ndarray:
        return self.through(self.kernel)


@dataclass(frozen=True, eq=False)
class Design:
    """The shared coefficients are a level for each period, the slopes, and the effects of groups of areas."""

    predictors: np.ndarray
    """(area, period, slope)."""
    groups: np.ndarray | sparse.csr_array
    """(area, effect): the same in every period."""

    @cached_property
    def _edges(self) -> tuple[int, int]:
        _, periods, slopes = self.predictors.shape
        return periods, periods + slopes

    def split(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Levels, slopes and effects, along the first axis."""
        first, second = self._edges
        return coefficients[:first], coefficients[first:second], coefficients[second:]

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        """(area, period, column) from (coefficient, column)."""
        levels, slopes, effects = self.split(coefficients)
        return levels + self.predictors @ slopes + (self.groups @ effects)[:, None]

    def transposed_times(self, values: np.ndarray) -> np.ndarray:
        """(coefficient, column) from (area, period, column)."""
        slopes = _flat(self.predictors).T @ _flat(values)
        return np.concatenate([values.sum(axis=0), slopes, self.groups.T @ values.sum(axis=1)])

    def information(self, precision: np.ndarray) -> np.ndarray:
        """X′ P X, where P has a block for each area."""
        left = self.transposed_times(np.concatenate([precision, precision @ self.predictors], axis=2))
        corner = self.groups.T @ (self.groups * precision.sum(axis=(1, 2))[:, None])
        corner = corner.toarray() if sparse.issparse(corner) else corner
        return np.concatenate([left, np.concatenate([self.split(left)[2].T, corner])], axis=1)

    def blocks(self, covariance: np.ndarray) -> np.ndarray:
        """Each area's block of X C X′."""
        periods, edge = self._edges
        half = self.times(covariance[:, :edge])
        near = half[:, :, :periods] + half[:, :, periods:] @ _turned(self.predictors)
        mixed = self.groups @ covariance[edge:, :edge]
        mixed = mixed[:, :periods, None] + self.predictors @ mixed[:, periods:, None]
        return near + mixed + self._group_variances(covariance[edge:, edge:])[:, None, None]

    def _group_variances(self, covariance: np.ndarray) -> np.ndarray:
        parts = (self.groups[first : first + 2_000] for first in range(0, len(self.predictors), 2_000))
        return np.concatenate([(part * (part @ covariance)).sum(axis=1) for part in parts])


@dataclass(frozen=True, eq=False)
class Covariances:
    """Every variance of the model, at one value of its parameters."""

    effects: Sequence[Term]
    errors: Sequence[Term]
    levels: Sequence[Term]
    """As the series of one area."""
    others: Term
    """Of the slopes and the groups' effects, each as an area with one period."""


class Derivatives(NamedTuple):
    gradient: np.ndarray
    """For the common parameters, and then for each area's own."""
    information: np.ndarray
    """Of the common parameters. It is the average of the observed and the expected, which needs no traces."""
    own_information: np.ndarray


class System:
    """The posterior of the coefficients and effects, given `values` (area, period) where they are `seen`."""

    def __init__(self, design: Design, terms: Covariances, values: np.ndarray, seen: np.ndarray) -> None:
        self.design, self.terms, self.values = design, terms, (values * seen)[:, :, None]
        self.effects, self.errors = _summed(terms.effects), _summed(terms.errors)
        both = seen[:, :, None] & seen[:, None, :]
        precision, log_determinant = _inverse(
            np.where(both, self.effects + self.errors, np.eye(seen.shape[1]))
        )
        self._precision = precision * both

        self._level_prior, of_levels = _inverse(_summed(terms.levels))
        self._other_prior = 1 / terms.others.covariance.ravel()
        information, periods = design.information(self._precision), seen.shape[1]
        information[:periods, :periods] += self._level_prior[0]
        np.einsum("ii->i", information)[periods:] += self._other_prior
        root = np.linalg.cholesky(information)
        self._root = linalg.lapack.dtrtri(root, lower=True)[0].T
        """Times its own transpose, the coefficients' posterior covariance."""
        self.coefficients, self.pull = self._solved(self.values)
        log_determinant += of_levels - np.log(self._other_prior).sum() + 2 * np.log(root.diagonal()).sum()
        self.log_likelihood = -float(np.vdot(self.values, self.pull) + log_determinant) / 2
        """With the coefficients and effects integrated out, less a constant."""

    def _solved(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients that fit each column of `values`, and the residuals times their precision."""
        score = self.design.transposed_times(self._precision @ values)
        coefficients = self._root @ (self._root.T @ score)
        return coefficients, self._precision @ (values - self.design.times(coefficients))

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of the coefficients."""
        return self._root @ self._root.T

    @cached_property
    def _shared(self) -> np.ndarray:
        return self.design.blocks(self.covariance)

    @cached_property
    def _projection(self) -> np.ndarray:
        """Each area's block of the inverse of the values' whole covariance."""
        return self._precision - self._precision @ self._shared @ self._precision

    def left_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Each value less its forecast from all the others, and that difference's variance."""
        variance = 1 / np.maximum(np.einsum("dtt->dt", self._projection), 1e-300)
        return self.pull[:, :, 0] * variance, variance

    def derivatives(self, names: Sequence[str], own: str, shifts: Mapping[str, np.ndarray]) -> Derivatives:
        """Of the log likelihood. Each area has a value of its own of the parameter `own`.

        `shifts` is the derivative of the values' mean (area, period) with respect to those that move it.
        """
        periods, every = self.values.shape[1], [*names, own]
        prior, other_prior, covariance = self._level_prior, self._other_prior[:, None, None], self.covariance
        score = self.design.transposed_times(self.pull)
        terms = [*self.terms.effects, *self.terms.errors]
        by_area, moves = _slopes(every, terms, self.pull, self._projection)
        projection = prior - prior @ covariance[:periods, :periods] @ prior
        by_level, level_moves = _slopes(every, self.terms.levels, score[None, :periods], projection)
        projection = other_prior - other_prior**2 * covariance.diagonal()[periods:, None, None]
        by_other, other_moves = _slopes(every, [self.terms.others], score[periods:, None], projection)
        moves += self.design.times(np.concatenate([level_moves[0], other_moves[:, 0]]))
        shifted = np.stack(
            [shifts.get(name, 0.0) + np.zeros(self.values.shape[:2]) for name in every], axis=2
        )
        by_area += np.sum(shifted * self.pull, axis=1)

        information, own_information = np.zeros((len(every),) * 2), np.zeros(len(self.values))
        for weight, columns in ((0.5, moves), (1.0, shifted)):
            information += weight * _flat(columns).T @ _flat(self._solved(columns)[1])
            last = columns[:, :, -1:]
            own_information += weight * np.sum(last * (self._projection @ last), axis=(1, 2))
        gradient = by_area.sum(axis=0) + by_level.sum(axis=0) + by_other.sum(axis=0)
        return Derivatives(np.append(gradient[:-1], by_area[:, -1]), information[:-1, :-1], own_information)

    def draws(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Of the coefficients (coefficient, draw), and of the true values (area, period, draw)."""
        coefficients = self.coefficients + self._root @ rng.standard_normal((len(self._root), count))
        shape = (*self.values.shape[:2], count)
        # A draw from the prior, corrected by how far its own simulated values lie from the real ones.
        true = self.design.times(coefficients) + _root(self.effects) @ rng.standard_normal(shape)
        simulated = true + _root(self.errors) @ rng.standard_normal(shape)
        return coefficients, true + (self.effects @ self._precision) @ (self.values - simulated)

    def covariance_times(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The covariances of the coefficients, and of the true values, with weighted sums of the latter."""
        left = np.eye(self.values.shape[1]) - self.effects @ self._precision
        coefficients = self.covariance @ self.design.transposed_times(_turned(left) @ weights)
        return coefficients, left @ (self.effects @ weights + self.design.times(coefficients))


def _slopes(
    names: list[str], terms: Iterable[Term], pull: np.ndarray, projection: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient by area, and the covariance's derivative times `pull`. Parameters are the last axis."""
    gradients, moves = np.zeros((len(pull), len(names))), np.zeros((*pull.shape[:2], len(names)))
    surplus = (pull * _turned(pull) - projection) / 2
    for term in terms:
        changes = [(term.through(kernel), {name: 1.0}) for name, kernel in term.kernel_slopes.items()]
        for change, slopes in [(term.covariance, term.slopes), *changes]:
            gradient, move = np.einsum("...tu,...tu->...", surplus, change), change @ pull
            for name in slopes.keys() & names:
                gradients[:, names.index(name)] += np.ravel(slopes[name]) * gradient
                moves[:, :, names.index(name)] += slopes[name] * move[:, :, 0]
    return gradients, moves


def _summed(terms: Iterable[Term]) -> np.ndarray:
    first, *others = (term.covariance for term in terms)
    return sum(others, first)


def _inverse(blocks: np.ndarray) -> tuple[np.ndarray, float]:
    """With the sum of the log determinants."""
    if blocks.shape[-1] == 1:
        return 1 / blocks, np.log(blocks).sum()
    roots = np.linalg.cholesky(blocks)
    if blocks.shape[-1] < 16:
        halves = np.linalg.inv(roots)
    else:  # NumPy has no triangular inverse, which for long series is worth a loop.
        halves = np.array([linalg.lapack.dtrtri(root, lower=True)[0] for root in roots])
    return _turned(halves) @ halves, 2 * np.log(np.einsum("dtt->dt", roots)).sum()


def _root(blocks: np.ndarray) -> np.ndarray:
    return np.linalg.cholesky(blocks * (1 + 1e-10 * np.eye(blocks.shape[-1])))


def _turned(blocks: np.ndarray) -> np.ndarray:
    return blocks.swapaxes(1, 2)


def _flat(values: np.ndarray) -> np.ndarray:
    return values.reshape(values.shape[0] * values.shape[1], values.shape[2])
