"""A method with a set of predictors, and its estimates from one trial."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sae_core.errors import FitError
from sae_core.measures import INTERVAL_QUANTILES, MEAN, SHARE
from sae_core.models.model import Model
from sae_core.models.options import ModelOptions
from sae_core.models.problem import Problem, split
from sae_core.models.registry import get_model
from sae_core.models.solve import WILDEST_DRAW, pooled, prepare
from sae_core.runs.plan import fit_seed
from sae_core.sampling.chains import Chains
from sae_core.sampling.engines import DEFAULT_ENGINE, get_engine
from sae_core.study import baselines
from sae_core.study.baselines import BASELINES, COMMON_FACTOR, DIRECT, FAY_HERRIOT, SYNTHETIC
from sae_core.study.evaluation.trials import Table, Trial
from sae_core.study.replicate import method_label
from sae_core.survey.types import select

NO_PREDICTOR = "none"
DRAWS = 250
"""In one chain. A score averages over cells and trials, so each estimate need not be exact."""


class Candidate(NamedTuple):
    model: str
    predictors: tuple[str, ...] = ()

    @property
    def predictor_text(self) -> str:
        return "+".join(self.predictors) or NO_PREDICTOR


def label(model: str, predictors: str) -> str:
    if model in (DIRECT, COMMON_FACTOR):
        return method_label(model)
    return f"{method_label(model)} with {'no predictor' if predictors == NO_PREDICTOR else predictors}"


def line_up(models: Sequence[str], sets: Sequence[tuple[str, ...]], is_panel: bool) -> list[Candidate]:
    """Each model, and each baseline that takes predictors, with each set; then the other baselines."""
    crossed = [Candidate(model, names) for model in (*models, FAY_HERRIOT, SYNTHETIC) for names in sets]
    return [*crossed, *[Candidate(COMMON_FACTOR)] * is_panel, Candidate(DIRECT)]


def estimates(
    candidate: Candidate,
    table: Table,
    trials: Sequence[Trial],
    seed: int,
    progress: Callable[[float], None] = lambda share: None,
    engine: str = DEFAULT_ENGINE,
) -> tuple[np.ndarray, str]:
    """[trial, 2, cell]: each rate and its standard error, NaN where there is none; and why a fit failed."""
    found, errors = np.full((len(trials), 2, len(table.domain)), np.nan), []
    if candidate.model == DIRECT:
        found[:, 0] = [trial.rate for trial in trials]
        return found, ""
    if candidate.model == COMMON_FACTOR:
        found[:, 0] = [_common_factor(table, trial) for trial in trials]
        return found, ""
    survey = select(table.survey, predictors=candidate.predictors)
    if candidate.model in BASELINES:
        only_given = survey.predictors == (baselines.SYNTHETIC_RATE,) and survey.measure.kind != MEAN
        for wave in range(table.wave.max() + 1):
            rows = np.flatnonzero(table.wave == wave)
            x = baselines.design_matrix(survey.table.iloc[rows], survey.predictors)
            given = table.column(baselines.SYNTHETIC_RATE.column)[rows] if only_given else None
            for trial, figures in zip(trials, found, strict=True):
                try:
                    figures[:, rows] = _baseline(candidate.model, table.rates(trial, rows, x), given)
                except (FitError, np.linalg.LinAlgError) as error:
                    errors.append(str(error))
        return found, next(iter(errors), "")

    model, scale = get_model(candidate.model), table.to_rate
    for number, (trial, figures) in enumerate(zip(trials, found, strict=True)):
        cells = survey.table.assign(
            estimate=trial.rate / scale,
            variance=trial.variance / scale**2,
            n=trial.n,
            row=np.arange(len(scale)),
        )
        problems = split(replace(survey, table=cells), model)
        for done, problem in enumerate(problems, start=number * len(problems)):

            def report(share: float, done: int = done, fits: int = len(trials) * len(problems)) -> None:
                progress((done + share) / fits)

            try:
                rows, theta = _draws(problem, model, engine, seed, report)
            except FitError as error:
                errors.append(str(error))
                continue
            figures[:, rows] = np.array([theta.mean(axis=0), theta.std(axis=0, ddof=1)]) * scale[rows]
    return found, next(iter(errors), "")


def _draws(
    problem: Problem, model: Model, engine: str, seed: int, progress: Callable[[float], None]
) -> tuple[np.ndarray, np.ndarray]:
    """The table's rows that were estimated, and their draws. All trials share a seed, and so some noise."""
    rng = np.random.default_rng(fit_seed(seed, model.name, problem.industry, problem.period))
    prepared = prepare(problem, model, ModelOptions())
    fit, cells = prepared.fit, prepared.fit.cells
    chains = Chains(prepared.target, get_engine(engine), rng, progress=progress)
    chains.start(1, model.warmup, DRAWS, model.target_accept)
    draws = pooled(chains)
    theta = model.realised(fit, draws, model.latent(fit, draws), rng).clip(*cells.bounds(cells.domains))
    if not cells.measure.may_be_negative:
        theta = np.minimum(theta, WILDEST_DRAW * np.quantile(theta, INTERVAL_QUANTILES[1], axis=0))
    return cells.table["row"].to_numpy()[cells.domains].astype(int), theta


def _baseline(name: str, period: baselines.Rates, given: np.ndarray | None) -> np.ndarray:
    seen = np.isfinite(period.rate)
    if seen.sum() <= period.x.shape[1] + 1:
        raise FitError("there are too few sampled domains for so many predictors.")
    # A category that only the held-out domains have says nothing, and would make the regression singular.
    period = replace(period, x=period.x[:, [True, *(np.ptp(period.x[seen, 1:], axis=0) > 0)]])
    if name == SYNTHETIC:
        # The nation's direct estimate is that of the domains seen, so only they are brought to it.
        rate = baselines.synthetic_rates(replace(period, offset=period.offset * seen, given=given))
        se = np.full(len(rate), np.nan)
    else:
        rate, own, shared = baselines.fay_herriot_rates(period)
        se = np.sqrt(own + np.sum(shared**2, axis=1))
    kind = period.measure.kind
    return np.array([rate.clip(-np.inf if kind == MEAN else 0, 1 if kind == SHARE else np.inf), se])


def _common_factor(table: Table, trial: Trial) -> np.ndarray:
    row = np.full((table.wave.max() + 1, table.domain.max() + 1), -1)
    row[table.wave, table.domain] = np.arange(len(table.wave))
    periods = []
    for rows in row:
        period, present = table.rates(trial, rows, row), table.rates(trial, rows[rows >= 0], row)
        rate = np.where(rows >= 0, period.rate, np.nan)
        periods.append(replace(period, rate=rate, national_rate=present.national_rate))
    return baselines.common_factor_rates(periods)[table.wave, table.domain]
