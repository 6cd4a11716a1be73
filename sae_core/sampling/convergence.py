"""Convergence diagnostics, and the rule for a converged fit.

R-hat and ESS are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), and a test holds them
equal to ArviZ's. They are computed here for many cells at once, because ArviZ takes one cell at a time, and
with its import that costs as much as the sampling.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from sae_core.measures import INTERVAL_QUANTILES
from sae_core.sampling.settings import LEAST_ESS, MOST_RHAT, SHARE_ABOVE_USUAL, USUAL_RHAT

_BLOCK = 100_000
"""Values worked on at once, few enough to stay in the processor's cache."""


@dataclass(frozen=True)
class Diagnostics:
    """How well one fit mixed. R-hat, ESS and Monte Carlo error are the worst over θ, but for the last two."""

    converged: bool
    attempts: int
    chains: int
    warmup: int
    draws: int
    """Kept draws in each chain."""
    max_rhat: float
    share_rhat_high: float
    """The share of cells with R-hat above 1.01."""
    min_ess: float
    min_tail_ess: float
    max_mcse_ratio: float
    """Monte Carlo error of the mean over the posterior standard deviation."""
    divergences: int
    min_bfmi: float
    max_parameter_rhat: float = math.nan
    min_parameter_ess: float = math.nan
    approximation_error: float = math.nan
    """For a model with no sampler: how far its estimates may be from the exact ones, in standard errors."""


def has_converged(rhat: np.ndarray, ess_bulk: np.ndarray, parameter_rhat: float = 1.0) -> bool:
    """From each cell's R-hat and ESS, and the worst R-hat among the model's parameters."""
    allowed = math.ceil(len(rhat) * SHARE_ABOVE_USUAL)
    return bool(
        (ess_bulk >= LEAST_ESS).all()
        and not parameter_rhat > MOST_RHAT
        and (rhat <= MOST_RHAT).all()
        and (rhat > USUAL_RHAT).sum() <= allowed
    )


def mixing(draws: np.ndarray) -> pd.DataFrame:
    """rhat and ess_bulk of each column of (chain, draw, column)."""

    def of(chains: np.ndarray) -> list[np.ndarray]:
        halves = _halves(chains)
        scores = _normal_scores(halves)
        folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
        return [np.fmax(_rhat(scores), _rhat(folded)), _ess(scores)]

    return pd.DataFrame(_in_blocks(of, draws), columns=["rhat", "ess_bulk"])


def precision(draws: np.ndarray) -> pd.DataFrame:
    """ess_tail, at the limits of the interval, and the mcse of the mean, for each column."""

    def of(chains: np.ndarray) -> list[np.ndarray]:
        halves, pooled = _halves(chains), np.sort(chains.reshape(len(chains), -1))
        limits = np.quantile(pooled, INTERVAL_QUANTILES, axis=1)
        tails = [_ess((halves <= limit[:, None, None]).astype(float)) for limit in limits]
        return [np.minimum(*tails), pooled.std(axis=1, ddof=1) / np.sqrt(_ess(halves))]

    return pd.DataFrame(_in_blocks(of, draws), columns=["ess_tail", "mcse"])


def bulk_ess(draws: np.ndarray) -> np.ndarray:
    return _in_blocks(lambda chains: [_ess(_normal_scores(_halves(chains)))], draws)[:, 0]


def least_bfmi(energy: np.ndarray) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.min(np.mean(np.diff(energy) ** 2, axis=1) / np.var(energy, axis=1, ddof=1)))


def _in_blocks(figures: Callable[[np.ndarray], list[np.ndarray]], draws: np.ndarray) -> np.ndarray:
    """(column, figure), which is NaN where a draw is. `figures` and all below take (column, chain, draw)."""
    width, found = max(1, _BLOCK // math.prod(draws.shape[:2])), []
    for first in range(0, draws.shape[2], width):
        block = np.ascontiguousarray(draws[:, :, first : first + width].transpose(2, 0, 1), dtype=float)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            found.append(np.where(np.isnan(block).any(axis=(1, 2)), np.nan, figures(block)).T)
    return np.concatenate(found)


def _halves(chains: np.ndarray) -> np.ndarray:
    half = chains.shape[2] // 2
    return np.concatenate([chains[:, :, :half], chains[:, :, -half:]], axis=1)


def _normal_scores(chains: np.ndarray) -> np.ndarray:
    """The normal quantiles of the draws' ranks. Ties share their mean rank."""
    pooled = chains.reshape(len(chains), -1)
    count = pooled.shape[1]
    order = (pooled.argsort() + count * np.arange(len(pooled))[:, None]).ravel()
    is_new = np.diff(pooled.ravel()[order], prepend=np.nan) != 0
    is_new[::count] = True
    starts = np.flatnonzero(is_new)
    ties = np.diff(starts, append=len(order))
    by_half_rank = special.ndtri((np.arange(2 * count) / 2 + 1 / 8) / (count + 1 / 4))
    scores = np.empty(len(order))
    scores[order] = np.repeat(by_half_rank[2 * (starts % count) + ties], ties)
    return scores.reshape(chains.shape)


def _rhat(chains: np.ndarray) -> np.ndarray:
    between, within = chains.mean(axis=2).var(axis=1, ddof=1), chains.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(between / within + 1 - 1 / chains.shape[2])


def _ess(chains: np.ndarray) -> np.ndarray:
    """Autocorrelations are summed in pairs while the pairs stay positive, and none may exceed the last."""
    columns, count, length = chains.shape
    means, size = chains.mean(axis=2), count * length
    spectrum = np.fft.rfft(chains - means[:, :, None], 2 * length)
    power = np.mean(spectrum.real**2 + spectrum.imag**2, axis=1)
    covariance = np.fft.irfft(power)[:, : 2 * max(1, (length - 1) // 2)] / length
    variance = covariance[:, :1] + means.var(axis=1, ddof=1, keepdims=True)
    correlation = 1 - (covariance[:, :1] * length / (length - 1) - covariance) / variance
    correlation[:, 0] = 1

    pairs = correlation[:, ::2] + correlation[:, 1::2]
    summed = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1)
    time = 2 * np.sum(np.minimum.accumulate(pairs[:, :-1], axis=1), axis=1, where=summed) - 1
    each, last = np.arange(columns), summed.sum(axis=1)
    even = correlation[each, 2 * last]
    time += np.where((even > 0) | (pairs[each, last] >= 0), even, 0)
    return np.where(np.ptp(chains, axis=(1, 2)) == 0, size, size / np.maximum(time, 1 / np.log10(size)))
