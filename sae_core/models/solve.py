"""One fit, from its rows to its results."""

import time
from typing import NamedTuple

import numpy as np
import pandas as pd

from sae_core.engines.base import Engine, Progress
from sae_core.models import convergence, summary
from sae_core.models.benchmark import true_counts
from sae_core.models.model import Model
from sae_core.models.prepare import Prepared, prepare
from sae_core.models.problem import Problem
from sae_core.models.sampling import MOST_ATTEMPTS, Attempt, attempts
from sae_core.models.types import Diagnostics, FitResult, ModelOptions, SamplerSettings

LEAST_VARIANCE_ESS = 100


def solve(
    problem: Problem,
    model: Model,
    *,
    options: ModelOptions,
    sampler: SamplerSettings,
    engine: Engine,
    seed: int,
    threads: int = 1,
    progress: Progress | None = None,
) -> FitResult:
    """Sample until the fit converges or the attempts run out, and summarise the last attempt.

    The results depend on `seed`, never on `threads`. Raises FitError where no fit can be made.
    """
    started = time.perf_counter()
    rng = np.random.default_rng(seed)
    prepared = prepare(problem, model, options)
    setting = prepared.setting
    series = attempts(prepared, model, sampler, engine, rng, threads, progress)
    attempt, theta, mixing, diagnostics = next(
        filter(_is_final, (_assessed(attempt, prepared) for attempt in series))
    )
    series.close()
    draws = {name: _pooled(values) for name, values in attempt.samples.posterior.items()}

    def by_chain(values: np.ndarray) -> np.ndarray:
        return values.reshape(sampler.chains, -1, *values.shape[1:])

    excess = model.excess(setting, draws, theta, rng)
    described = summary.described(model, setting, draws, theta, excess, rng)
    variance = summary.sampling_variances(setting, theta, excess)
    del excess
    figures, theta = summary.point_estimates(setting, theta, prepared.benchmark)
    figures["sampling_variance"] = np.median(variance, axis=0)
    parameters = model.parameters(setting, draws)
    variance_ess = convergence.bulk_ess(by_chain(variance[:, setting.observed]))
    return FitResult(
        estimates=summary.estimates_table(
            model, setting, figures.join(described[["regression", "shrinkage"]])
        ),
        cells=mixing.join(described[["pit_direct", "pit_cv2"]]),
        parameters=summary.parameter_table(parameters, sampler.chains, problem.period),
        draws={"theta": by_chain(theta), "sampling_variance": by_chain(variance)}
        | {parameter.name: by_chain(parameter.draws) for parameter in parameters},
        dims={"theta": ("cell",), "sampling_variance": ("cell",)}
        | {parameter.name: tuple(parameter.axes) for parameter in parameters},
        coords={axis: labels for parameter in parameters for axis, labels in parameter.axes.items()},
        sample_stats=attempt.samples.stats,
        diagnostics=diagnostics,
        warnings=prepared.warnings + _sampler_warnings(attempt, diagnostics, float(variance_ess.min())),
        seconds=time.perf_counter() - started,
    )


class _Assessment(NamedTuple):
    attempt: Attempt
    theta: np.ndarray
    mixing: pd.DataFrame
    diagnostics: Diagnostics


def _assessed(attempt: Attempt, prepared: Prepared) -> _Assessment:
    log_rate = _pooled(attempt.samples.posterior["lambda"])
    theta = true_counts(prepared.setting.cells, np.exp(prepared.setting.regression.log_offset + log_rate))
    mixing = _mixing(theta, attempt.request.chains, prepared)
    return _Assessment(attempt, theta, mixing, _diagnostics(attempt, mixing, theta))


def _is_final(assessment: _Assessment) -> bool:
    attempt = assessment.attempt
    smaller_steps_may_help = (
        attempt.divergent_share > convergence.MOST_DIVERGENT and attempt.number < MOST_ATTEMPTS
    )
    return attempt.is_last or (assessment.diagnostics.converged and not smaller_steps_may_help)


def _pooled(values: np.ndarray) -> np.ndarray:
    return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])


def _mixing(theta: np.ndarray, chains: int, prepared: Prepared) -> pd.DataFrame:
    """Diagnostics for every row; blank where controlled figures leave nothing to vary."""
    unknown = np.zeros(theta.shape[1], dtype=bool)
    unknown[prepared.setting.cells.domains] = True
    pinned = np.ptp(theta, axis=0) <= 1e-9 * theta[0]
    # A sampler that never moved leaves θ constant too, and that must not pass for a controlled figure.
    rows = np.flatnonzero(unknown if pinned[unknown].all() else ~pinned)
    mixing = convergence.mixing(theta.reshape(chains, -1, theta.shape[1])[..., rows], tails=True)
    return mixing.fillna({"rhat": np.inf, "ess_bulk": 0.0}).set_axis(rows).reindex(range(theta.shape[1]))


def _diagnostics(attempt: Attempt, mixing: pd.DataFrame, theta: np.ndarray) -> Diagnostics:
    mixing = mixing.assign(sd=theta.std(axis=0, ddof=1)).dropna(subset="rhat")
    rhat, ess = mixing["rhat"].to_numpy(), mixing["ess_bulk"].to_numpy()
    return Diagnostics(
        converged=convergence.has_converged(rhat, ess),
        attempts=attempt.number,
        chains=attempt.request.chains,
        warmup=attempt.request.warmup,
        draws=attempt.request.draws,
        max_rhat=float(rhat.max()),
        share_rhat_high=float(np.mean(rhat > convergence.USUAL_RHAT)),
        min_ess=float(ess.min()),
        min_tail_ess=float(mixing["ess_tail"].min()),
        max_mcse_ratio=float((mixing["mcse"] / mixing["sd"]).max()),
        divergences=int(attempt.samples.stats["diverging"].sum()),
        min_bfmi=convergence.least_bfmi(attempt.samples.stats["energy"]),
    )


def _sampler_warnings(attempt: Attempt, diagnostics: Diagnostics, variance_ess: float) -> tuple[str, ...]:
    warnings = []
    if not diagnostics.converged:
        warnings.append(
            f"Not converged after {diagnostics.attempts} attempts: R-hat up to {diagnostics.max_rhat:.3f}, "
            f"bulk ESS down to {diagnostics.min_ess:,.0f}. Do not publish it; fit again with more draws."
        )
    if attempt.divergent_share > convergence.MOST_DIVERGENT:
        warnings.append(
            f"{attempt.divergent_share:.1%} of the transitions diverged, so the intervals may be too narrow."
        )
    if variance_ess < LEAST_VARIANCE_ESS:
        warnings.append(
            f"The sampling variances mixed poorly (bulk ESS down to {variance_ess:,.0f}), so they are "
            "less exact than the estimates. More draws would help."
        )
    return tuple(warnings)
