"""Convergence diagnostics from ArviZ, and the rule for a converged fit.

R-hat and ESS are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). ArviZ ranks one cell
at a time, once for each diagnostic; ranking all cells here, once, gives the same figures in less time.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

LEAST_ESS = 400
MOST_RHAT = 1.05
USUAL_RHAT = 1.01
SHARE_ABOVE_USUAL = 0.01
MOST_DIVERGENT = 0.005
_BLOCK = 256


def has_converged(rhat: np.ndarray, ess_bulk: np.ndarray) -> bool:
    """Among many cells some pass 1.01 by chance, so 1% of them, rounded up, may."""
    allowed = math.ceil(len(rhat) * SHARE_ABOVE_USUAL)
    return bool(
        (ess_bulk >= LEAST_ESS).all() and (rhat <= MOST_RHAT).all() and (rhat > USUAL_RHAT).sum() <= allowed
    )


def mixing(draws: np.ndarray, *, tails: bool = False) -> pd.DataFrame:
    """rhat and ess_bulk of each column of (chain, draw, column); with `tails`, ess_tail and mcse too."""
    blocks = [
        _mixing(draws[..., start : start + _BLOCK], tails) for start in range(0, draws.shape[-1], _BLOCK)
    ]
    return pd.concat(blocks, ignore_index=True)


def bulk_ess(draws: np.ndarray) -> np.ndarray:
    starts = range(0, draws.shape[-1], _BLOCK)
    return np.concatenate(
        [_ess(_normal_scores(_split(draws[..., start : start + _BLOCK]))) for start in starts]
    )


def least_bfmi(energy: np.ndarray) -> float:
    return float(np.min(_arviz().bfmi(energy)))


def _mixing(draws: np.ndarray, tails: bool) -> pd.DataFrame:
    halves = _split(draws)
    scores = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = np.maximum(*(_arviz().rhat(values, method="identity") for values in (scores, folded)))
    columns = {"rhat": rhat, "ess_bulk": _ess(scores)}
    if tails:
        pooled = np.sort(draws.reshape(-1, len(halves)).T, axis=1)
        low, high = np.quantile(pooled, [0.05, 0.95], axis=1)[..., None, None]
        columns["ess_tail"] = np.minimum(_ess(halves <= low), _ess(halves <= high))
        columns["mcse"] = pooled.std(axis=1, ddof=1) / np.sqrt(_ess(halves))
    return pd.DataFrame(columns)


def _split(draws: np.ndarray) -> np.ndarray:
    """(column, half chain, draw)."""
    half = draws.shape[1] // 2
    return np.ascontiguousarray(
        np.concatenate([draws[:, :half], draws[:, -half:]]).transpose(2, 0, 1), dtype=float
    )


def _normal_scores(halves: np.ndarray) -> np.ndarray:
    flat = halves.reshape(len(halves), -1)
    size = flat.shape[1]
    order = np.argsort(flat, axis=1)
    # A rejected transition repeats a draw, and ties share their mean rank.
    differs = np.diff(np.take_along_axis(flat, order, axis=1), axis=1) != 0
    place = np.arange(size)
    first = np.maximum.accumulate(np.pad(differs, ((0, 0), (1, 0))) * place, axis=1)
    last = (
        size - 1 - np.maximum.accumulate(np.pad(differs[:, ::-1], ((0, 0), (1, 0))) * place, axis=1)[:, ::-1]
    )
    scores = np.empty_like(flat)
    np.put_along_axis(scores, order, _score_of_half_rank(size)[first + last], axis=1)
    return scores.reshape(halves.shape)


@lru_cache(maxsize=4)
def _score_of_half_rank(size: int) -> np.ndarray:
    return special.ndtri((np.arange(2 * size - 1) / 2 + 1 - 3 / 8) / (size + 1 / 4))


def _ess(halves: np.ndarray) -> np.ndarray:
    return _arviz().ess(halves.astype(float, copy=False), method="identity")


def _arviz() -> Any:
    # It takes most of a second to import, which listing the models should not cost.
    from arviz_stats.base import array_stats

    return array_stats
