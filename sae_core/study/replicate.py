"""A study's settings, and what a worker does with them: draw a replicate, and apply methods to it."""

import dataclasses
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from sae_core.errors import FitError, SaeError
from sae_core.measures import INTERVAL_QUANTILES
from sae_core.models.options import ModelOptions
from sae_core.models.problem import split
from sae_core.models.registry import MODELS, choose_model, get_model
from sae_core.models.solve import solve
from sae_core.runs import versions
from sae_core.runs.plan import fit_seed
from sae_core.sampling.engines import DEFAULT_ENGINE, get_engine
from sae_core.sampling.settings import SamplerSettings
from sae_core.study import baselines
from sae_core.study.designs.design import Design
from sae_core.survey.types import Survey

FIGURES = (
    "estimate", "se", "lower", "upper", "sampling_variance", "regression", "change_lower", "change_upper",
)  # fmt: skip
ABOUT_THE_CELL = ("step", "period", "level", "domain", "n", "offset", "truth")
ABOUT_THE_FIT = ("fit", "converged", "error", "seconds")
QUICK_SAMPLER = SamplerSettings(chains=2, draws=300)
REVISION_LAGS = (1, 6)
"""A joint model is refitted without this many last periods, to see how its newest period is revised."""
_KEYS = ["period", "level", "domain"]


@dataclass(frozen=True)
class StudySettings:
    """`replicates`, `models` and `revisions` can grow, and nothing is fitted twice. The rest fix a folder."""

    design: Design
    seed: int = 1
    sampler: SamplerSettings = field(default_factory=SamplerSettings)
    engine: str = DEFAULT_ENGINE
    replicates: int = 200
    models: tuple[str, ...] = ()
    """Empty for every model that suits the design."""
    revisions: int = 0
    """How many of the replicates get the refits of REVISION_LAGS."""
    quick: bool = False
    """Fits are never lengthened, and so are not judged on convergence. QUICK_SAMPLER suits it."""

    @property
    def methods(self) -> list[str]:
        """The baselines, then the models."""
        models = dict.fromkeys(self.models or suitable_models(self.design))
        return [*baselines.suitable(self.design.is_panel), *models]

    def draw(self, replicate: int) -> Survey:
        """A replicate, counted from 1. It owes nothing to the others, or to the models."""
        return self.design.draw(np.random.default_rng([self.seed, replicate]))


def suitable_models(design: Design, *, any_length: bool = False) -> list[str]:
    return [
        name
        for name, model in MODELS.items()
        if design.measure.kind in model.measures
        and (any_length or design.is_panel or not model.joint)
        and not (design.without_n and model.needs_n)
    ]


def auto_model(design: Design) -> str:
    """What `--model auto` stands for. It goes by the measure and the periods, so no sample is drawn."""
    table = pd.DataFrame({"industry": "", "period": design.periods, "step": range(len(design.periods))})
    return choose_model(Survey(table, measure=design.measure))[0]


def is_joint(method: str) -> bool:
    return method in MODELS and MODELS[method].joint


def behaviour(method: str) -> str:
    """It changes when the method's results do, and not when its code is only rearranged."""
    return baselines.VERSION if method in baselines.BASELINES else versions.behaviour(method)


def method_label(method: str) -> str:
    return MODELS[method].label if method in MODELS else baselines.LABELS.get(method, method)


class Entry(NamedTuple):
    """One stored result: a method, at one version of its behaviour, on one replicate."""

    method: str
    version: str
    replicate: int
    lag: int = 0
    """The number of last periods withheld from the fit."""


@dataclass(frozen=True)
class Task:
    settings: StudySettings
    entries: tuple[Entry, ...]
    """All of one replicate, which is then drawn once."""


def apply_methods(task: Task, progress: Callable[[float], None]) -> list[pd.DataFrame]:
    """A table for each entry, in the survey's order: ABOUT_THE_CELL, FIGURES and ABOUT_THE_FIT."""
    whole, periods = task.settings.draw(task.entries[0].replicate), task.settings.design.periods
    tables = []
    for position, entry in enumerate(task.entries):
        if behaviour(entry.method) != entry.version:
            raise SaeError(f"Its worker has another version of {entry.method} than the study started with.")
        rows = whole.table[whole.table["period"].isin(periods[: len(periods) - entry.lag])]
        survey = dataclasses.replace(whole, table=rows)
        if entry.method in baselines.BASELINES:
            figures = baselines.BASELINES[entry.method](survey)
        else:

            def report(share: float, before: int = position) -> None:
                progress((before + share) / len(task.entries))

            figures = _model(task.settings, entry, survey, report)
        figures = figures.reindex(columns=[*FIGURES, *ABOUT_THE_FIT])
        figures["converged"] = figures["converged"].astype(float) != 0  # blank for a baseline or a failure
        figures["error"] = figures["error"].astype(object).fillna("")
        tables.append(rows[list(ABOUT_THE_CELL)].join(figures))
    return tables


def _model(
    settings: StudySettings, entry: Entry, survey: Survey, progress: Callable[[float], None]
) -> pd.DataFrame:
    parts, waves = [], {}
    wave_of_row = survey.table["step"].rank(method="dense").astype(int)
    for number, (figures, theta) in enumerate(_fits(settings, entry, survey, progress)):
        parts.append(figures.assign(fit=number))
        for wave, positions in figures.groupby(wave_of_row).indices.items() if theta.size else ():
            waves[wave] = (figures.index[positions], theta[:, positions])
    figures = pd.concat(parts).sort_index().assign(change_lower=np.nan, change_upper=np.nan)
    for wave, (rows, now) in waves.items():
        if wave - 1 in waves:
            # Periods fitted apart have independent draws, and perhaps unequal numbers of them.
            before = waves[wave - 1][1][: len(now)]
            interval = np.quantile(now[: len(before)] - before, INTERVAL_QUANTILES, axis=0)
            figures.loc[rows, ["change_lower", "change_upper"]] = interval.T
    return figures


def _fits(
    settings: StudySettings, entry: Entry, survey: Survey, progress: Callable[[float], None]
) -> Iterator[tuple[pd.DataFrame, np.ndarray]]:
    """Each fit's estimates, indexed and ordered as the survey's rows, with its draws of θ [draw, row]."""
    model, table = get_model(entry.method), survey.table
    problems = split(survey, model)
    for number, problem in enumerate(problems):
        rows = table[table["step"].isin(problem.table["step"])]

        def report(share: float, before: int = number) -> None:
            progress((before + share) / len(problems))

        began = _processor_seconds()
        try:
            result = solve(
                problem,
                model,
                options=ModelOptions(intercept=settings.design.intercept),
                sampler=settings.sampler,
                engine=get_engine(settings.engine),
                seed=fit_seed(settings.seed, entry.method, f"replicate {entry.replicate}", problem.period),
                progress=report,
                retry=not settings.quick,
            )
        except FitError as error:
            yield pd.DataFrame({"error": str(error)}, rows.index), np.empty(0)
            continue
        order = pd.MultiIndex.from_frame(result.estimates[_KEYS]).get_indexer(
            pd.MultiIndex.from_frame(rows[_KEYS])
        )
        if (order < 0).any():
            raise RuntimeError(f"{model.label} gave no estimate for some rows of the survey")
        figures = result.estimates.iloc[order].set_axis(rows.index)
        theta, converged = result.draws["theta"], settings.quick or result.diagnostics.converged
        yield (
            figures.assign(converged=converged, error="", seconds=_processor_seconds() - began),
            theta.reshape(-1, theta.shape[-1])[:, order],
        )


def _processor_seconds() -> float:
    """This process's, with those of the children that CmdStan runs in."""
    return sum(os.times()[:4])
