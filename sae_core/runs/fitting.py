"""`fit`: a survey in, a run out."""

import atexit
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from sae_core.engines import DEFAULT_ENGINE
from sae_core.errors import InputError
from sae_core.jobs.pool import check_workers
from sae_core.models.types import ModelOptions, SamplerSettings
from sae_core.runs import background, folder, notices
from sae_core.runs.destination import check_destination, set_up
from sae_core.runs.execution import Execution, runs_beside
from sae_core.runs.plan import plan_fits
from sae_core.runs.run import Run
from sae_core.runs.settings import RunSettings
from sae_core.survey import select
from sae_core.survey.types import Survey

PathName = str | os.PathLike[str]
MOST_WARNINGS = 12


def fit(
    survey: Survey,
    model: str | Iterable[str] = "cs",
    *,
    seed: int = 1,
    out: PathName | None = None,
    name: str | None = None,
    industries: str | Sequence[str] | None = None,
    periods: str | tuple[str, str] | None = None,
    intercept: bool = True,
    phi_scale: float = 0.1,
    benchmark: str | None = None,
    chains: int = 4,
    warmup: int | None = None,
    draws: int | None = None,
    engine: str = DEFAULT_ENGINE,
    jobs: int | None = None,
    scheduler: str | None = None,
    reuse: bool | PathName | Iterable[PathName] = True,
    quiet: bool = False,
) -> Run:
    """Fit each model to each industry and period of a survey.

    survey       From `read_survey`.
    model        A model's name, or several.
    seed         The same survey, settings and seed give the same estimates, however the work is spread.
    out          The run folder: new, empty, or this same run, which is then resumed. Without it the run
                 lasts until Python exits.
    name         What the dashboard calls the run; by default its folder's name.
    industries, periods
                 The part of the survey to fit. Periods are "FROM:TO" or a pair.
    intercept, phi_scale, benchmark
                 The models' options. `benchmark` is "fit", "none" or "exact"; by default each model's own.
    chains, warmup, draws
                 The length of a fit's first attempt; by default each model's own.
    engine       "stanli" or "cmdstan".
    jobs         The cores to use; by default all.
    scheduler    The address of a Dask scheduler to send the fits to.
    reuse        Where to look for identical fits: True for the runs beside `out`, or run folders, or False.
    quiet        Print neither progress nor warnings.

    A fit that fails or does not converge stops no other: see the run's `fits` and `warnings`.
    """
    if not isinstance(survey, Survey):
        raise InputError(f"survey is a {type(survey).__name__}, but must come from read_survey().")
    settings = RunSettings(
        (model,) if isinstance(model, str) else tuple(model),
        seed,
        ModelOptions(intercept, phi_scale, benchmark),
        SamplerSettings(chains, warmup, draws),
        engine,
    )
    survey = select(survey, industries=industries, periods=periods)
    path = _temporary_folder() if out is None else Path(out).expanduser()
    name = name or (survey.name if out is None else path.resolve().name)
    sources = _sources(reuse, path)
    return fit_folder(path, survey, settings, name, sources, jobs=jobs, scheduler=scheduler, quiet=quiet)


def fit_folder(
    path: Path,
    survey: Survey,
    settings: RunSettings,
    name: str,
    sources: Sequence[Path],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
) -> Run:
    """Make the run in that folder, or finish it, taking from `sources` the fits that they have."""

    def say(message: str) -> None:
        if not quiet:
            print(message, file=sys.stderr, flush=True)

    def warn(warnings: Sequence[str]) -> None:
        for warning in warnings[:MOST_WARNINGS]:
            say(f"warning: {warning}")
        if len(warnings) > MOST_WARNINGS:
            say(f"warning: {len(warnings) - MOST_WARNINGS:,} more are in {path / folder.RECORD}.")

    check_workers(jobs, scheduler)
    fits = plan_fits(survey, settings)
    check_destination(path, survey, fits)
    with background.claim(path):
        for note in survey.notes:
            say(f"note: {note}")
        warn(survey.warnings)
        set_up(path, survey, fits, name)
        execution = Execution(path, fits, survey.warnings)
        if kept := len(fits) - len(execution.pending):
            say(f"Keeping {notices.count(kept, 'finished fit')} of {len(fits):,} in {path}.")
        for source, number in execution.reuse(sources).items():
            say(f"Reusing {notices.count(number, 'unchanged fit')} from {source}.")
        if execution.pending:
            label = f"{survey.name} (simulated)" if survey.simulated else survey.name
            say(f"Making {notices.count(len(execution.pending), 'fit')} of {label}.")
        execution.complete(jobs=jobs, scheduler=scheduler, quiet=quiet)
    run = Run(path)
    warn(notices.fit_warnings(run.record["fits"]))
    return run


def _sources(reuse: bool | PathName | Iterable[PathName], path: Path) -> list[Path]:
    if isinstance(reuse, bool):
        return runs_beside(path) if reuse else []
    named = [Path(each).expanduser() for each in ([reuse] if isinstance(reuse, str | os.PathLike) else reuse)]
    for source in named:
        folder.read_record(source)
    return named


def _temporary_folder() -> Path:
    parent = tempfile.mkdtemp(prefix="sae-")
    atexit.register(shutil.rmtree, parent, ignore_errors=True)
    return Path(parent) / "run"
