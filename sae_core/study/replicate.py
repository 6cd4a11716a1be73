"""A study's settings, and what a worker does with them: draw a replicate, and apply methods to it."""

import dataclasses
import os
from collections.abc import Callable, Iterable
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
from sae_core.sampling.engines import DEFAULT_ENGINE, get_engine, preparations
from sae_core.sampling.settings import SamplerSettings
from sae_core.study import baselines
from sae_core.study.baselines import BASELINES
from sae_core.study.designs.design import Design
from sae_core.survey.types import Survey

FIGURES = (
    "estimate", "se", "lower", "upper", "sampling_variance", "regression", "change_lower", "change_upper",
)  # fmt: skip
ABOUT_THE_CELL = ("step", "period", "level", "domain", "n", "offset", "truth")
ABOUT_THE_FIT = ("fit", "converged", "error", "seconds")
QUICK_SAMPLER = SamplerSettings(chains=2, draws=300)
REVISION_LAGS = (1, 6)
"""A joint model is refitted without the samples of so many last periods, the first of which it forecasts."""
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
        models = self.models or suitable_models(self.design)
        return list(dict.fromkeys([*baselines.suitable(self.design.is_panel), *models]))

    def draw(self, replicate: int) -> Survey:
        """A replicate, counted from 1. It owes nothing to the others, or to the models."""
        return self.design.draw(np.random.default_rng([self.seed, replicate]))


def suitable_models(design: Design, *, any_length: bool = False) -> list[str]:
    return [
        name
        for name, model in MODELS.items()
        if name not in BASELINES
        and design.measure.kind in model.measures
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
    return baselines.VERSIONS.get(method) or versions.behaviour(method)


def method_label(method: str) -> str:
    return MODELS[method].label if method in MODELS else BASELINES.get(method, method)


def preparing(engine: str, methods: Iterable[str]) -> dict[str, Callable[[], object]]:
    """What the engine must do before it can fit these."""
    return preparations(engine, (get_model(name).program for name in methods if name not in BASELINES))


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
    settings, tables = task.settings, []
    whole = settings.draw(task.entries[0].replicate)
    for position, entry in enumerate(task.entries):
        if behaviour(entry.method) != entry.version:
            raise SaeError(f"Its worker has another version of {entry.method} than the study started with.")
        survey = _as_it_was(whole, entry.lag) if entry.lag else whole
        if entry.method in BASELINES:
            figures = baselines.figures(entry.method, survey)
        else:
            figures = fitted(
                entry.method,
                survey,
                ModelOptions(intercept=settings.design.intercept),
                settings.sampler,
                settings.engine,
                seed=(settings.seed, f"replicate {entry.replicate}"),
                quick=settings.quick,
                progress=part_of(progress, position, len(task.entries)),
            )
        figures = figures.reindex(columns=[*FIGURES, *ABOUT_THE_FIT])
        figures["converged"] = figures["converged"].astype(float) != 0  # blank for a baseline or a failure
        figures["error"] = figures["error"].astype(object).fillna("")
        tables.append(survey.table[list(ABOUT_THE_CELL)].join(figures))
    return tables


def _as_it_was(survey: Survey, lag: int) -> Survey:
    """Without its last `lag` periods, but for the offsets and predictors of the first of them."""
    awaited = survey.table["step"].unique()[-lag]
    table = survey.table[survey.table["step"] <= awaited].copy()
    table.loc[table["step"] == awaited, ["estimate", "variance", "n", "controlled"]] = (
        np.nan,
        np.nan,
        np.nan,
        False,
    )
    return dataclasses.replace(survey, table=table)


def part_of(progress: Callable[[float], None], done: int, parts: int) -> Callable[[float], None]:
    return lambda share: progress((done + share) / parts)


def fitted(
    name: str,
    survey: Survey,
    options: ModelOptions,
    sampler: SamplerSettings,
    engine: str,
    *,
    seed: tuple[int, str],
    quick: bool,
    progress: Callable[[float], None],
) -> pd.DataFrame:
    """A model's FIGURES and ABOUT_THE_FIT for the rows of a survey of one industry."""
    model, table = get_model(name), survey.table
    problems = split(survey, model)
    figures, before = [], None
    for number, problem in enumerate(problems):
        rows, began = table[table["step"].isin(problem.table["step"])], _processor_seconds()
        try:
            result = solve(
                problem,
                model,
                options=options,
                sampler=sampler,
                engine=get_engine(engine),
                seed=fit_seed(seed[0], name, seed[1], problem.period),
                progress=part_of(progress, number, len(problems)),
                retry=not quick,
            )
        except FitError as error:
            figures.append(pd.DataFrame({"fit": number, "error": str(error)}, rows.index))
            before = None
            continue
        fate = {"converged": quick or result.diagnostics.converged, "seconds": _processor_seconds() - began}
        places = pd.MultiIndex.from_frame(result.estimates[_KEYS])
        order = places.get_indexer(pd.MultiIndex.from_frame(rows[_KEYS]))
        if (order < 0).any():
            raise RuntimeError(f"{model.label} gave no estimate for some rows of the survey")
        theta, changes = result.draws["theta"].reshape(-1, len(places)), np.full((2, len(rows)), np.nan)
        for wave in rows.groupby("step").indices.values():
            now = theta[:, order[wave]]
            if before is not None and before.shape[1] == now.shape[1]:
                # Periods fitted apart have independent draws, and perhaps unequal numbers of them.
                change = now[: len(before)] - before[: len(now)]
                changes[:, wave] = np.quantile(change, INTERVAL_QUANTILES, axis=0)
            before = now
        own = result.estimates.iloc[order].set_axis(rows.index)
        figures.append(
            own.assign(fit=number, error="", change_lower=changes[0], change_upper=changes[1], **fate)
        )
    return pd.concat(figures).reindex(table.index, columns=[*FIGURES, *ABOUT_THE_FIT])


def _processor_seconds() -> float:
    """This process's, with those of the children that CmdStan runs in."""
    return sum(os.times()[:4])
