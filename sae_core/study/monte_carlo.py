"""Averages over a simulation, with their Monte Carlo standard errors.

The first axis of every array is the replicate. Cells of one replicate share a sample and a fit, so only
replicates count as independent. NaN marks a cell that is not scored.
"""

from typing import NamedTuple

import numpy as np


class Estimate(NamedTuple):
    value: float
    se: float
    """NaN with fewer than two replicates."""


def ratio(top: np.ndarray, bottom: np.ndarray) -> Estimate:
    """Σ top / Σ bottom over the cells that have both, with the linearised standard error of a ratio."""
    both = (np.isfinite(top) & np.isfinite(bottom)).reshape(len(top), -1)
    tops, bottoms = (
        np.sum(values.reshape(both.shape), axis=1, where=both)[both.any(axis=1)] for values in (top, bottom)
    )
    if not bottoms.sum():
        return Estimate(np.nan, np.nan)
    value = tops.sum() / bottoms.sum()
    spread = np.std(tops - value * bottoms, ddof=1) if len(tops) > 1 else np.nan
    return Estimate(value, spread * np.sqrt(len(tops)) / bottoms.sum())


def mean(values: np.ndarray) -> Estimate:
    return ratio(values, np.ones(values.shape))


def rmse(errors: np.ndarray) -> Estimate:
    return _root(mean(errors**2))


def rmse_ratio(errors: np.ndarray, reference: np.ndarray) -> Estimate:
    """The RMSE of one method over another's, paired cell by cell."""
    return _root(ratio(errors**2, reference**2))


def average(estimates: list[Estimate]) -> Estimate:
    """Of independent studies, each of which counts alike."""
    values, errors = np.array(estimates, float).T
    return Estimate(values.mean(), np.sqrt(np.sum(errors**2)) / len(values))


def geometric_mean(estimates: list[Estimate]) -> Estimate:
    value, se = average([Estimate(np.log(value), se / value) for value, se in estimates])
    return Estimate(np.exp(value), np.exp(value) * se)


def _root(square: Estimate) -> Estimate:
    root = np.sqrt(square.value)
    return Estimate(root, square.se / (2 * root) if root else square.se)
