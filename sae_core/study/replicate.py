"""What a worker does: draw one replicate, apply some methods to it, and keep what scoring needs."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from sae_core.engines import get_engine
from sae_core.errors import FitError, SaeError
from sae_core.models.problem import split
from sae_core.models.registry import get_model
from sae_core.models.solve import solve
from sae_core.models.types import ModelOptions
from sae_core.runs.plan import fit_seed
from sae_core.study import baselines
from sae_core.study.settings import StudySettings, fingerprint
from sae_core.survey.types import Survey

FIGURES = ("estimate", "se", "lower", "upper", "sampling_variance", "change_lower", "change_upper")
_KEYS = ["period", "level", "domain"]


class Entry(NamedTuple):
    """One stored result: a method, at one version of its code, on one replicate."""

    method: str
    fingerprint: str
    replicate: int
    lag: int = 0
    """The number of last months withheld from the fit."""


@dataclass(frozen=True)
class Task:
    settings: StudySettings
    entries: tuple[Entry, ...]
    """All of one replicate, which is then drawn once."""


def apply_methods(task: Task, progress: Callable[[float], None]) -> list[pd.DataFrame]:
    """A table for each entry, in the survey's order: the cell, its truth, FIGURES, and its fit's fate."""
    whole = task.settings.draw(task.entries[0].replicate)
    tables = []
    for position, entry in enumerate(task.entries):
        if fingerprint(entry.method) != entry.fingerprint:
            raise SaeError(f"Its worker has another version of {entry.method} than the study started with.")
        rows = whole.table[whole.table["step"] < len(task.settings.design.periods) - entry.lag]
        if entry.method in baselines.BASELINES:
            figures = baselines.BASELINES[entry.method](dataclasses.replace(whole, table=rows))
        else:

            def report(share: float, before: int = position) -> None:
                progress((before + share) / len(task.entries))

            figures = _model(task.settings, entry, dataclasses.replace(whole, table=rows), report)
        figures = figures.reindex(columns=[*FIGURES, "fit", "converged", "error"]).fillna({"error": ""})
        figures["converged"] = figures["converged"].astype(float) != 0  # blank for a baseline or a failure
        tables.append(rows[["step", "level", "domain", "n", "truth"]].join(figures))
    return tables


def _model(
    settings: StudySettings, entry: Entry, survey: Survey, progress: Callable[[float], None]
) -> pd.DataFrame:
    parts, months = [], {}
    for number, (figures, theta) in enumerate(_fits(settings, entry, survey, progress)):
        parts.append(figures.assign(fit=number))
        for step, positions in figures.groupby(survey.table["step"]).indices.items() if theta.size else ():
            months[step] = (figures.index[positions], theta[:, positions])
    figures = pd.concat(parts).sort_index().assign(change_lower=np.nan, change_upper=np.nan)
    for step, (rows, now) in months.items():
        if step - 1 in months:
            # Months fitted apart have independent draws, and perhaps unequal numbers of them.
            before = months[step - 1][1][: len(now)]
            interval = np.quantile(now[: len(before)] - before, [0.05, 0.95], axis=0)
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

        try:
            result = solve(
                problem,
                model,
                options=ModelOptions(intercept=settings.design.intercept),
                sampler=settings.sampler,
                engine=get_engine(settings.engine),
                seed=fit_seed(settings.seed, entry.method, f"replicate {entry.replicate}", problem.period),
                progress=report,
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
        theta = result.draws["theta"]
        yield (
            figures.assign(converged=result.diagnostics.converged, error=""),
            theta.reshape(-1, theta.shape[-1])[:, order],
        )
