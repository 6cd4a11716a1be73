"""The settings of a fit, its input and its results."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.errors import InputError

BENCHMARKS = ("fit", "none", "exact")

ESTIMATE_COLUMNS = (
    "model", "industry", "period", "level", "domain", "region", "n", "offset", "direct", "direct_se",
    "estimate", "se", "lower", "upper", "sampling_variance", "regression", "shrinkage", "status",
)  # fmt: skip


@dataclass(frozen=True)
class ModelOptions:
    """The choices that change the posterior, or what is reported from it."""

    intercept: bool = True
    phi_scale: float = 0.1
    benchmark: str | None = None
    """One of BENCHMARKS; None takes each model's default."""

    def __post_init__(self) -> None:
        if not 0 < self.phi_scale < np.inf:
            raise InputError(f"phi_scale is {self.phi_scale}, but must be a number above zero.")
        if self.benchmark not in (None, *BENCHMARKS):
            raise InputError(f"benchmark is {self.benchmark!r}, but must be one of {', '.join(BENCHMARKS)}.")


@dataclass(frozen=True)
class SamplerSettings:
    """The length of a fit's first attempt. None takes each model's default."""

    chains: int = 4
    warmup: int | None = None
    draws: int | None = None

    def __post_init__(self) -> None:
        for name, least in (("chains", 1), ("warmup", 1), ("draws", 4)):
            value = getattr(self, name)
            if value is not None and (not isinstance(value, int) or value < least):
                raise InputError(f"{name} is {value!r}, but must be a whole number, {least} or more.")


@dataclass(frozen=True)
class Diagnostics:
    """How well one fit's last attempt mixed. R-hat, ESS and Monte Carlo error are the worst over θ."""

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


@dataclass(frozen=True, eq=False)
class FitResult:
    """Everything one fit gives. `estimates`, `cells` and the draws' cell axis share one order."""

    estimates: pd.DataFrame
    """ESTIMATE_COLUMNS."""
    cells: pd.DataFrame
    """Per-cell diagnostics: rhat, ess_bulk, ess_tail, mcse, pit_direct, pit_cv2.

    The last two are the posterior predictive probabilities of a value below the one observed, with the
    sampling error drawn afresh. They are NaN where nothing was observed.
    """
    parameters: pd.DataFrame
    """A row per scalar: parameter, label, period, mean, sd, lower, upper, rhat, ess_bulk."""
    draws: dict[str, np.ndarray]
    """(chain, draw, ...) arrays: theta, sampling_variance and the model's parameters."""
    dims: dict[str, tuple[str, ...]]
    """The names of each variable's axes after chain and draw."""
    coords: dict[str, list[str]]
    """The labels along each axis but `cell`."""
    sample_stats: dict[str, np.ndarray]
    diagnostics: Diagnostics
    warnings: tuple[str, ...]
    seconds: float
