"""Convergence diagnostics from ArviZ, and the rule for a converged fit.

R-hat and ESS are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sae_core.measures import INTERVAL_QUANTILES
from sae_core.sampling.settings import LEAST_ESS, MOST_RHAT, SHARE_ABOVE_USUAL, USUAL_RHAT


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
    columns = _by_column(draws)
    # ArviZ gives no R-hat for one chain, so its halves are compared.
    half = columns.shape[-1] // 2
    chains = columns if len(draws) > 1 else np.concatenate([columns[..., :half], columns[..., -half:]], 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return pd.DataFrame({"rhat": _arviz().rhat(chains), "ess_bulk": _arviz().ess(columns)})


def precision(draws: np.ndarray) -> pd.DataFrame:
    """ess_tail, at the limits of the interval, and the mcse of the mean, for each column."""
    columns = _by_column(draws)
    tail = _arviz().ess(columns, method="tail", prob=INTERVAL_QUANTILES)
    return pd.DataFrame({"ess_tail": tail, "mcse": _arviz().mcse(columns)})


def bulk_ess(draws: np.ndarray) -> np.ndarray:
    return _arviz().ess(_by_column(draws))


def least_bfmi(energy: np.ndarray) -> float:
    return float(np.min(_arviz().bfmi(energy)))


def _by_column(draws: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(draws.transpose(2, 0, 1), dtype=float)


def _arviz() -> Any:
    # It takes most of a second to import, which listing the models should not cost.
    from arviz_stats.base import array_stats

    return array_stats
