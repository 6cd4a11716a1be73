"""One fit, from its rows to its results."""

import time
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from sae_core.errors import FitError
from sae_core.measures import INTERVAL_QUANTILES
from sae_core.models import results
from sae_core.models.benchmark import exact_targets, true_values
from sae_core.models.cells import Cells
from sae_core.models.model import (
    MOST_APPROXIMATION_ERROR,
    WILDEST_DRAW,
    Draws,
    FitInput,
    Model,
    Parameter,
    SolvedModel,
)
from sae_core.models.options import ModelOptions
from sae_core.models.problem import Problem
from sae_core.models.regression import Centres, Regression
from sae_core.models.results import FitResult
from sae_core.sampling import convergence
from sae_core.sampling.chains import MOST_ATTEMPTS, Chains, Target
from sae_core.sampling.contract import Engine, Progress
from sae_core.sampling.convergence import Diagnostics
from sae_core.sampling.settings import LEAST_SIDE_ESS, MOST_DIVERGENT, MOST_RHAT, USUAL_RHAT, SamplerSettings
from sae_core.survey.wording import counted, listed

_COMPARE = "Do not publish it. Look for an extreme value in the input, and compare another model."
_UNSETTLED_RHAT = 1.1
"""Above it the chains may not have found the posterior yet, and their draws so far are dropped."""


@dataclass(frozen=True, eq=False)
class Prepared:
    fit: FitInput
    benchmark: str
    target: Target
    """All that the sampler is given."""
    warnings: tuple[str, ...]


@lru_cache(maxsize=1)  # A lone fit is planned and then made, in one process.
def prepare(
    problem: Problem, model: Model, options: ModelOptions, centres: Centres | None = None
) -> Prepared:
    """Raises FitError where the model cannot be fitted. `centres` holds the data-centred priors fixed."""
    cells = Cells.of(problem)
    benchmark = options.benchmark or model.default_benchmark
    warnings = list(cells.warnings)
    if benchmark == "exact":
        warnings += _exact_warnings(cells)

    aggregates = cells.informative_aggregates if benchmark == "fit" else np.zeros(0, dtype=int)
    observed = cells.sampled_domains
    if model.aggregates_like_domains:
        observed = np.concatenate([observed, aggregates])
    elif (unknown := ~cells.has_variance[aggregates]).any():
        warnings.append(
            f"No usable variance for {cells.named(aggregates[unknown])}, so not used as a benchmark."
        )
        aggregates = aggregates[~unknown]

    if model.needs_n and len(blank := observed[~(cells.n[observed] > 0)]):
        raise FitError(
            f"n is blank for {cells.named(blank)}, but {model.label} needs the number of respondents "
            "behind every estimate. CS+, MV+ and CS-FV do without."
        )
    if not cells.has_variance[observed].any():
        warnings.append(
            "No reported variance is usable, so the sampling variances rest on the scatter of the "
            "estimates and on the priors."
        )
    if model.always_intercept and not options.intercept:
        warnings.append(f"{model.label} always has an intercept: its common level, which moves over time.")
    regression = Regression.of(cells, problem.predictors, options.intercept or model.always_intercept)
    warnings += regression.warnings
    fit = FitInput(cells, regression, centres or Centres.of(cells), options, aggregates, observed)
    target = Target(model.program, *model.stan_input(fit), model.outputs, model.short_paths_from)
    return Prepared(fit, benchmark, target, tuple(warnings))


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
    retry: bool = True,
) -> FitResult:
    """Draw from the posterior, and summarise the draws.

    A sampler runs until it converges or its attempts run out; without `retry` it has one attempt. The
    results depend on `seed`, never on `threads`. Raises FitError where no fit can be made.
    """
    started = time.perf_counter()
    rng = np.random.default_rng(seed)
    prepared = prepare(problem, model, options)
    fit, cells = prepared.fit, prepared.fit.cells
    if isinstance(model, SolvedModel):
        drawn = _independent(fit, model, sampler, rng, problem.period)
    else:
        chains = Chains(prepared.target, engine, rng, threads, progress)
        drawn = _sampled(fit, model, sampler, chains, retry, problem.period)

    def by_chain(values: np.ndarray) -> np.ndarray:
        return values.reshape(sampler.chains, -1, *values.shape[1:])

    draws, parameters, warnings = drawn.draws, drawn.parameters, prepared.warnings + drawn.warnings
    theta = true_values(cells, model.realised(fit, draws, drawn.latent.pop(), rng))
    variance = model.sampling_variance(fit, draws, theta, rng)
    described = results.described(model, fit, draws, theta, variance, rng)
    variance = results.with_total_variances(fit, variance)
    if model.uses_sampler:
        warnings += _variance_warnings(by_chain(variance[:, fit.observed]))
    figures, theta = results.point_estimates(cells, theta, prepared.benchmark)
    figures["sampling_variance"] = np.median(variance, axis=0)
    mixing = _unmixed(figures["se"], len(theta)) if drawn.mixing is None else drawn.mixing
    return FitResult(
        estimates=results.estimates_table(model, cells, figures.join(described)),
        cells=mixing.reindex(described.index).join(described[[*results.CELL_FIGURES, "extrapolated"]]),
        parameters=drawn.parameter_table,
        draws={"theta": by_chain(theta), "sampling_variance": by_chain(variance)}
        | {parameter.name: by_chain(parameter.draws) for parameter in parameters},
        dims={"theta": ("cell",), "sampling_variance": ("cell",)}
        | {parameter.name: tuple(parameter.axes) for parameter in parameters},
        coords={axis: labels for parameter in parameters for axis, labels in parameter.axes.items()},
        sample_stats=drawn.sample_stats,
        diagnostics=drawn.diagnostics,
        warnings=warnings,
        seconds=time.perf_counter() - started,
    )


@dataclass(frozen=True, eq=False)
class _Drawn:
    draws: Draws
    latent: list[np.ndarray]
    """One large array, which is taken out when it is used so that its memory is freed."""
    parameters: list[Parameter]
    parameter_table: pd.DataFrame
    mixing: pd.DataFrame | None
    """By row of the fit. None for independent draws."""
    sample_stats: dict[str, np.ndarray]
    diagnostics: Diagnostics
    warnings: tuple[str, ...]


def _independent(
    fit: FitInput, model: SolvedModel, sampler: SamplerSettings, rng: np.random.Generator, period: str
) -> _Drawn:
    """Independent draws have an R-hat of 1 and their own number as their ESS, by construction."""
    each = sampler.draws or model.draws
    count = sampler.chains * each
    solution = model.solution(fit, count, rng)
    error, warnings = solution.approximation_error, solution.warnings
    if not solution.converged:
        warnings += (f"Not converged: the search did not reach the posterior's mode. {_COMPARE}",)
    elif not error <= MOST_APPROXIMATION_ERROR:
        warnings += (
            f"The approximation is poor: estimates may be out by {error:.2f} standard errors. {_COMPARE}",
        )
    diagnostics = Diagnostics(
        converged=solution.converged and error <= MOST_APPROXIMATION_ERROR,
        attempts=1,
        chains=sampler.chains,
        warmup=0,
        draws=each,
        max_rhat=1.0,
        share_rhat_high=0.0,
        min_ess=float(count),
        min_tail_ess=float(count),
        max_mcse_ratio=count**-0.5,
        divergences=0,
        min_bfmi=np.nan,
        max_parameter_rhat=1.0,
        min_parameter_ess=float(count),
        approximation_error=error,
    )
    parameters = model.parameters(fit, solution.draws)
    return _Drawn(
        solution.draws,
        [model.latent(fit, solution.draws)],
        parameters,
        results.parameter_table(parameters, period),
        None,
        {"diverging": np.zeros((sampler.chains, each), dtype=bool)},
        diagnostics,
        warnings,
    )


def _unmixed(se: pd.Series, count: int) -> pd.DataFrame:
    se = se[se > 0]
    return pd.DataFrame(
        {"rhat": 1.0, "ess_bulk": float(count), "ess_tail": float(count), "mcse": se / count**0.5}
    )


def _sampled(
    fit: FitInput, model: Model, sampler: SamplerSettings, chains: Chains, retry: bool, period: str
) -> _Drawn:
    chains.start(
        sampler.chains, sampler.warmup or model.warmup, sampler.draws or model.draws, model.target_accept
    )
    while True:
        draws = pooled(chains)
        latent = _without_wild_draws(fit.cells, model.latent(fit, draws))
        rows, judged = _varying(fit.cells, latent)
        judged = judged.reshape(sampler.chains, -1, len(rows))
        mixing = convergence.mixing(judged).fillna({"rhat": np.inf, "ess_bulk": 0.0})
        parameters = model.parameters(fit, draws)
        table = results.parameter_table(parameters, period, sampler.chains)
        rhat, ess = mixing["rhat"].to_numpy(), mixing["ess_bulk"].to_numpy()
        converged = convergence.has_converged(rhat, ess, table["rhat"].max())
        smaller_steps_may_help = chains.divergent_share > MOST_DIVERGENT and chains.attempts < MOST_ATTEMPTS
        if not retry or chains.exhausted or (converged and not smaller_steps_may_help):
            break
        del draws, latent, judged, parameters
        chains.lengthen(keep=max(rhat.max(), table["rhat"].max()) < _UNSETTLED_RHAT)

    mixing = mixing.join(convergence.precision(judged)).set_axis(rows)
    diagnostics = _diagnostics(chains, converged, mixing.assign(sd=judged.std(axis=(0, 1), ddof=1)), table)
    warnings = _sampler_warnings(chains, diagnostics, table)
    return _Drawn(draws, [latent], parameters, table, mixing, chains.samples.stats, diagnostics, warnings)


def pooled(chains: Chains) -> Draws:
    return {
        name: values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])
        for name, values in chains.samples.posterior.items()
    }


def _exact_warnings(cells: Cells) -> list[str]:
    met, passed_over = exact_targets(cells)
    if not np.any(~cells.tree.is_domain & ~np.isnan(cells.y)):
        raise FitError("benchmark exact scales to the table's region and nation rows, but this fit has none.")
    if not passed_over.any():
        return []
    return [
        f"The direct estimate of {cells.named(np.flatnonzero(passed_over))} says only that "
        f"{'no respondent had any' if not cells.y[passed_over].any() else 'all respondents were alike'}, "
        "so it is not met exactly. The model's estimate stands in for it"
        + (", and is scaled with the other totals." if met.any() else ".")
    ]


def _without_wild_draws(cells: Cells, latent: np.ndarray) -> np.ndarray:
    """The exponential of a heavy-tailed effect has no mean, so one draw could make an estimate absurd."""
    if cells.measure.may_be_negative:
        return latent
    return np.minimum(latent, WILDEST_DRAW * np.quantile(latent, INTERVAL_QUANTILES[1], axis=0))


def _varying(cells: Cells, latent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that convergence is judged on, and their draws: all but those that controlled figures fix."""
    has_controlled_total = cells.controlled[~cells.tree.is_domain].any()
    values = true_values(cells, latent) if has_controlled_total else cells.add_up(latent)
    moves = np.ptp(values, axis=0) > 1e-9 * np.abs(values[0])
    # A sampler that never moved leaves θ constant too, and that must not pass for a controlled figure.
    rows = np.flatnonzero(moves) if moves[cells.domains].any() else cells.domains
    return rows, values[:, rows]


def _diagnostics(
    chains: Chains, converged: bool, mixing: pd.DataFrame, parameters: pd.DataFrame
) -> Diagnostics:
    return Diagnostics(
        converged=converged,
        attempts=chains.attempts,
        chains=chains.request.chains,
        warmup=chains.request.warmup,
        draws=chains.samples.stats["lp"].shape[1],
        max_rhat=float(mixing["rhat"].max()),
        share_rhat_high=float(np.mean(mixing["rhat"] > USUAL_RHAT)),
        min_ess=float(mixing["ess_bulk"].min()),
        min_tail_ess=float(mixing["ess_tail"].min()),
        max_mcse_ratio=float((mixing["mcse"] / mixing["sd"]).max()),
        divergences=int(chains.samples.stats["diverging"].sum()),
        min_bfmi=convergence.least_bfmi(chains.samples.stats["energy"]),
        max_parameter_rhat=float(parameters["rhat"].max()),
        min_parameter_ess=float(parameters["ess_bulk"].min()),
    )


def _sampler_warnings(chains: Chains, diagnostics: Diagnostics, parameters: pd.DataFrame) -> tuple[str, ...]:
    warnings = []
    if not diagnostics.converged:
        rhat = max(diagnostics.max_rhat, diagnostics.max_parameter_rhat)
        warnings.append(
            f"Not converged after {counted(diagnostics.attempts, 'attempt')}: R-hat up to {rhat:.3f}, "
            f"bulk ESS down to {diagnostics.min_ess:,.0f}. Do not publish it; fit again with more draws."
        )
    if chains.divergent_share > MOST_DIVERGENT:
        warnings.append(
            f"{chains.divergent_share:.1%} of the transitions diverged, so the intervals may be too narrow."
        )
    poor = parameters[(parameters["rhat"] > MOST_RHAT) | (parameters["ess_bulk"] < LEAST_SIDE_ESS)]
    if len(poor):
        warnings.append(
            f"Some parameters mixed poorly ({listed(poor['parameter'].unique())}: R-hat up to "
            f"{poor['rhat'].max():.3f}, bulk ESS down to {poor['ess_bulk'].min():,.0f}), so their own "
            "figures are rough. More draws would help."
        )
    return tuple(warnings)


def _variance_warnings(variance: np.ndarray) -> tuple[str, ...]:
    ess = float(convergence.bulk_ess(variance).min())
    if not ess < LEAST_SIDE_ESS:
        return ()
    return (
        f"The sampling variances mixed poorly (bulk ESS down to {ess:,.0f}), so they are less exact than "
        "the estimates. More draws would help.",
    )
