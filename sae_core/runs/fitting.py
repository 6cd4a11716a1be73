"""`fit`: a survey in, a run out.

`plan_run` says which fits there are to make. A `_Sitting` takes those that it can from other runs, has the
folder's job call `make_fit` for the rest, in any process, and stores each as it comes back.
"""

import atexit
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import pandas as pd

from sae_core.errors import Cancelled, FitError, InputError, SaeError
from sae_core.jobs import atomic, machine
from sae_core.jobs.job import Job, describe
from sae_core.jobs.pool import check_workers
from sae_core.jobs.worker import Outcome
from sae_core.labels import GivenLabels
from sae_core.models.registry import choose_model, get_model
from sae_core.models.solve import solve
from sae_core.runs import destination, folder, notices, succession
from sae_core.runs.draws import draws_bytes
from sae_core.runs.finishing import finish
from sae_core.runs.plan import Plan, PlannedFit, check_memory, chosen_settings, plan_run, schedule
from sae_core.runs.record import RECORD, Entry, Final, editing_record, read_record
from sae_core.runs.run import Run, open_run
from sae_core.runs.settings import AUTO, OPTIONS, RunSettings, default_model
from sae_core.runs.versions import code_version
from sae_core.sampling.engines import get_engine, preparations
from sae_core.survey import load_survey, read_survey
from sae_core.survey.editing.making import read_edits
from sae_core.survey.files.sources import Source
from sae_core.survey.types import Survey
from sae_core.survey.wording import counted, listed

PathName = str | os.PathLike[str]
MOST_WARNINGS = 12
RECORD_SECONDS = 2
"""The record is rewritten no oftener than this. A fit is safe as soon as its own folder is written."""


def fit(
    survey: Survey | Source,
    model: str | Iterable[str] | None = None,
    *,
    seed: int | None = None,
    out: PathName | None = None,
    name: str | None = None,
    items: str | Sequence[str] | None = None,
    industries: str | Sequence[str] | None = None,
    periods: str | tuple[str, str] | None = None,
    intercept: bool | None = None,
    phi_scale: float | None = None,
    benchmark: str | None = None,
    size: bool | None = None,
    priors: str | Sequence[str] | Mapping[str, tuple[float, float]] | None = None,
    variances: str | None = None,
    neighbours: Source | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    draws: int | None = None,
    engine: str | None = None,
    all_industries: str | None = None,
    controls: Source | None = None,
    controls_span: str | None = None,
    identities: str | Sequence[str] | None = None,
    ratios: str | Sequence[str] | None = None,
    openings_items: str | Sequence[str] | None = None,
    revise: int | str | None = None,
    labels: GivenLabels | None = None,
    edits: Source | None = None,
    after: Run | PathName | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    reuse: bool | PathName | Iterable[PathName] = True,
    quiet: bool = False,
) -> Run:
    """Fit one or more models to every industry and period of a survey.

    Parameters
    ----------
    survey : Survey
        The result of `read_survey`. With ``after`` it may instead be a path or a DataFrame, which is read
        with the earlier run's options.
    model : str or list of str, optional
        ``"auto"``, ``"cs-plus"``, ``"mv-plus"``, ``"fay-herriot"``, ``"cs"``, ``"cs-fv"`` or ``"mv"``.
        ``"auto"`` chooses the recommended model, and ``run.settings.auto`` says which and why. The default
        is ``"cs"`` for counts and ``"auto"`` for shares and means.
    seed : int, default 1
        The same survey, settings and seed give the same estimates, whatever the number of cores.
    out : path, optional
        The run folder. It must be new, empty, or hold this same run, which is then resumed. Without it the
        run is deleted when Python exits.
    name : str, optional
        The run's name in the dashboard. The default is the folder's name.
    items, industries : str or list of str, optional
        The data items and the industries to fit. The default is all of them.
    periods : str or pair of str, optional
        The periods to fit, such as ``"2018"`` or ``"2018-01:2018-06"``. The default is all of them.
    intercept : bool, default True
        Whether the regression has an intercept.
    phi_scale : float, default 0.1
        The standard deviation of the prior on φ in the CS model.
    benchmark : {"fit", "none", "exact"}, optional
        Whether the direct estimates of regions and the nation enter the likelihood, are left out, or are
        matched exactly. Each model has its own default.
    size : bool, default True
        Whether the regression of CS+ and MV+ has the area's size in it.
    priors : dict, str or list of str, optional
        Replaces priors of CS+ and MV+: a centre and a spread by name, or texts ``"NAME=CENTRE,SPREAD"``.
    variances : {"reported", "smoothed"}, optional
        The sampling variances that Fay-Herriot takes as known.
    neighbours : path, DataFrame or str, optional
        Adds spatial effects to CS+ and MV+. Give ``"map"`` for the US states or counties that share a border,
        or a file: pairs of areas with an optional weight, a square matrix, GAL, GWT or GeoJSON.
    chains : int, default 4
        The number of Markov chains.
    warmup, draws : int, optional
        The iterations of each chain in a fit's first attempt. Each model has its own defaults.
    engine : {"stanli", "cmdstan"}, optional
        The program that runs Stan. The default is stanli.
    all_industries : str, optional
        The label under which to report the total over industries. Rows of the survey that have this label
        are the total's direct estimates.
    controls : path or DataFrame, optional
        Published totals that the estimates must meet exactly, as in `control`.
    controls_span : {"sum", "mean"}, optional
        Whether a control for a year is the sum or the mean of its months or quarters.
    identities : str or list of str, optional
        Sums of data items that hold in every draw, such as ``"separations = quits + layoffs + other"`` or
        ``"offset = employed + unemployed + inactive"``.
    ratios : str or list of str, optional
        Ratios of data items to report, such as ``"fill rate = hires / openings"``.
    openings_items : str or list of str, optional
        The items whose rate is count ÷ (offset + count).
    revise : int or "all", optional
        Only this many of the newest periods, and any whose input has changed, may differ from ``after``.
    labels : dict, optional
        Your own words for readers: ``title``, ``indicator``, ``unit`` and ``source``, and what to call the
        ``top`` area, an ``area``, its ``size`` and an ``industry``.
    edits : path or DataFrame, optional
        Cells to correct or exclude, each with a note that says why.
    after : Run or path, optional
        An earlier run. The new run takes over its edits, its review decisions, its unchanged fits, and every
        setting that is not given here; the value ``"none"`` drops one. Revisions are measured against it.
    jobs : int, optional
        The number of cores to use. The default is all of them, or fewer if memory is short.
    scheduler : str, optional
        The address of a Dask scheduler to send the fits to.
    reuse : bool, path or list of paths, default True
        Where to look for identical fits to reuse: in the runs beside ``out`` (True), in the run folders
        given, or nowhere (False).
    quiet : bool, default False
        Print neither progress nor warnings.

    Returns
    -------
    Run
        The finished run. A fit that fails or does not converge raises no error and does not stop the others,
        so look at `Run.state`, `Run.fits` and `Run.warnings`.

    Raises
    ------
    InputError
        If an option, the folder, the controls or the edits cannot be used.

    Examples
    --------
    >>> survey = sae.read_survey("one-month")
    >>> run = sae.fit(survey, model="auto", out="runs/june", quiet=True)
    >>> run.state, run.settings.models
    ('done', ('cs-plus',))
    >>> run.estimates[["domain", "direct", "estimate", "lower", "upper"]].shape
    (56, 5)
    """
    options = {option: value for option, value in locals().items() if option in OPTIONS}
    earlier = None if after is None else open_run(after).whole
    if not isinstance(survey, Survey):
        if earlier is None:
            raise InputError(f"survey is a {type(survey).__name__}, but must come from read_survey().")
        survey = read_survey(survey, mapping=succession.mapping_of(earlier))
    path = _temporary_folder() if out is None else Path(out).expanduser()
    part = succession.same_part(survey, earlier, industries, periods, items)
    given = () if edits is None else read_edits(edits, survey)
    resumed = load_survey(path / folder.INPUT) if earlier and (path / folder.INPUT).is_dir() else None
    part = succession.edited(part, earlier, given, resumed)
    asked = default_model(part) if model is None and earlier is None else model
    models = (asked,) if isinstance(asked, str) else None if asked is None else tuple(asked)
    settings = chosen_settings(
        earlier.settings if earlier else RunSettings(), survey, models=models, **options
    )
    plan = plan_run(part, settings, after=earlier)
    if model is None and asked not in (None, AUTO) and not quiet:
        chosen, reason = choose_model(part)
        _say(f"note: no model was named, so it is {asked}. --model auto would choose {chosen}. {reason}")
    name = name or (survey.name if out is None else path.resolve().name)
    sources = [earlier.path] if earlier and reuse is not False else []
    return complete_run(
        path, plan, name, sources + _sources(reuse, path), jobs=jobs, scheduler=scheduler, quiet=quiet
    )


def complete_run(
    path: Path,
    plan: Plan,
    name: str,
    sources: Sequence[Path],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
) -> Run:
    """Make the run in that folder, or finish it, taking from `sources` the fits that they have."""
    say = (lambda message: None) if quiet else _say

    def warn(warnings: Sequence[str]) -> None:
        for warning in warnings[:MOST_WARNINGS]:
            say(f"warning: {warning}")
        if len(warnings) > MOST_WARNINGS:
            say(f"warning: {len(warnings) - MOST_WARNINGS:,} more are in {path / RECORD}.")

    survey, fits = plan.survey, plan.fits
    check_workers(jobs, scheduler)
    destination.check_destination(path, plan)
    if not scheduler:
        check_memory([fit for fit in fits if not folder.finished_fit(path, fit.key)])
    with Job(path).claim() as job:
        for note in filter(None, [*survey.notes, plan.settings.auto]):
            say(f"note: {note}")
        destination.set_up(path, plan, name)
        run = Run(path)
        for note in succession.notes(run):
            say(f"note: {note}")
        # A run that is resumed no longer has the one that it follows to compare itself with, but a copy.
        doubts = succession.doubts(survey, run.before, plan.settings)
        standing = list(dict.fromkeys([*doubts, *succession.reopened(run), *plan.warnings]))
        foreseen = notices.fit_warnings([destination.pending_entry(fit) for fit in fits])
        warn([*plan.of_totals, *standing])
        warn(foreseen)
        if superseded := destination.supersede(path, plan):
            _say(f"warning: {path}: {superseded}")  # Even when quiet: estimates that were there will change.
        sitting = _Sitting(job, plan, standing)
        if kept := len(fits) - len(sitting.pending):
            say(f"Keeping {counted(kept, 'finished fit')} of {len(fits):,} in {path}.")
        for source, number in sitting.reuse(sources).items():
            say(f"Reusing {counted(number, 'unchanged fit')} from {source}.")
        if sitting.pending:
            label = f"{survey.name} (simulated)" if survey.simulated else survey.name
            say(f"Making {counted(len(sitting.pending), 'fit')} of {label}.")
        elif run.finished and (damaged := run.damaged):
            say(f"Writing {listed(damaged)} again.")
        sitting.complete(jobs, scheduler, quiet)
    found = [*run.final_warnings, *notices.fit_warnings(run.record["fits"])]
    warn([warning for warning in found if warning not in (*foreseen, *plan.of_totals)])
    return run


def make_fit(fit: PlannedFit, progress: Callable[[float], None]) -> tuple[Entry, dict[str, bytes]]:
    """What a worker does: make one fit, and return its summary and the files of its folder."""
    settings = fit.settings
    if code_version(fit.model, settings.engine) != fit.code:
        raise FitError(f"its worker has another version of SAE Counts or of {settings.engine}.")
    result = solve(
        fit.problem,
        get_model(fit.model),
        options=fit.options,
        sampler=settings.sampler,
        engine=get_engine(settings.engine),
        seed=fit.seed,
        threads=fit.threads,
        progress=progress,
    )
    measure = fit.problem.measure
    about: Entry = {"measure": measure.kind, "simulated": int(fit.simulated)}
    if measure.per:
        about["per"] = measure.per
    estimates = result.estimates.reset_index(drop=True).assign(converged=result.diagnostics.converged)
    cells = pd.concat([estimates, result.cells.reset_index(drop=True)], axis=1).assign(fit=fit.key)
    if fit.item:
        cells.insert(1, "item", fit.item)
    summary = {"seconds": result.seconds, **asdict(result.diagnostics), "warnings": result.warnings}
    return summary, {
        folder.CELLS: folder.parquet_bytes(cells),
        folder.PARAMETERS: folder.parquet_bytes(result.parameters.assign(fit=fit.key)),
        folder.DRAWS: draws_bytes(result, {**fit.identity, **about}),
    }


class _Sitting:
    """One spell of work on a run whose folder the caller has claimed and set up. It keeps the record true."""

    def __init__(self, job: Job, plan: Plan, warnings: Sequence[str]) -> None:
        self._final: Final = {}
        self._job, self._path, self._plan, self._fits = job, job.folder, plan, plan.fits
        record = read_record(self._path)
        self._warnings = [*(earlier["warning"] for earlier in record["earlier"][-1:]), *warnings]
        self._seconds_before = record["seconds"]
        self._began = self._recorded = time.monotonic()
        planned = {fit.key: destination.pending_entry(fit) for fit in plan.fits}
        self._entries = {
            old["key"]: {**planned[old["key"]], "reused": old["reused"]} for old in record["fits"]
        }
        for key in self._entries:
            self._note_if_finished(key)
        for place in (self._path / folder.FITS, self._path):
            atomic.remove_unfinished(place)
        self._nothing_to_do = record["state"] == "done" and not self.pending and not Run(self._path).damaged

    @property
    def pending(self) -> list[PlannedFit]:
        return [fit for fit in self._fits if self._entries[fit.key]["state"] == "pending"]

    def reuse(self, sources: Iterable[Path]) -> dict[Path, int]:
        """Take what is lacking from other runs, and say how many fits each gave."""
        taken: dict[Path, int] = {}
        for source in sources:
            try:
                keys = {entry.name for entry in (source / folder.FITS).iterdir()} & self._entries.keys()
            except OSError:
                continue
            for key in keys:
                if self._entries[key]["state"] == "pending" and folder.finished_fit(source, key):
                    with suppress(FileNotFoundError):  # The other run was deleted just now.
                        folder.copy_fit(source, self._path, key)
                        self._note_if_finished(key)
                        self._entries[key]["reused"] = True
                        taken[source] = taken.get(source, 0) + 1
        return taken

    def complete(self, jobs: int | None, scheduler: str | None, quiet: bool) -> None:
        if self._nothing_to_do:
            return
        try:
            self._record("running")
            self._make_pending(jobs, scheduler, quiet)
            entries = list(self._entries.values())
            self._write_tables(entries)
            states = {entry["state"] for entry in entries}
            self._record("partial" if len(states) > 1 else states.pop())
        except BaseException as error:
            # On a full disk this fails too, and the run shows as interrupted because its process has gone.
            with suppress(OSError, SaeError):
                if isinstance(error, Cancelled):
                    self._record("cancelled")
                else:
                    self._record("interrupted", describe(error))
            raise

    def _write_tables(self, entries: list[Entry]) -> None:
        record, survey = read_record(self._path), self._plan.survey
        record["fits"] = entries
        cells, parameters = (folder.gather(self._path, entries, name) for name in folder.TABLES[1:])
        cells = finish(self._path, cells, survey, record, self._plan.of_totals)
        folder.write_tables(self._path, cells, parameters, survey)
        self._final = record["final"]

    def _make_pending(self, jobs: int | None, scheduler: str | None, quiet: bool) -> None:
        if not (pending := self.pending):
            return
        cores = workers = 1 if scheduler else jobs or machine.available_cores()
        if (room := machine.room_for([fit.memory for fit in pending])) < min(cores, len(pending)):
            workers = room
            if not quiet:
                _say(f"note: there is memory for {counted(workers, 'fit')} at a time.")
        tasks = schedule(pending, cores, workers)
        self._job.map(
            make_fit,
            tasks,
            lambda index, outcome: self._keep(tasks[index].key, outcome),
            first=preparations(tasks[0].settings.engine, (get_model(task.model).program for task in tasks)),
            costs=[task.cost for task in tasks],
            done=len(self._entries) - len(tasks),
            jobs=workers,
            scheduler=scheduler,
            quiet=quiet,
        )

    def _keep(self, key: str, outcome: Outcome) -> None:
        if outcome.error:
            self._entries[key].update(state="failed", error=outcome.error)
            if outcome.traceback:
                self._entries[key]["traceback"] = outcome.traceback
        else:
            folder.store_fit(self._path, key, *outcome.value)
            self._note_if_finished(key)
        # The wait grows with the record, so that rewriting it stays a small share of a very large run.
        if time.monotonic() - self._recorded > max(RECORD_SECONDS, len(self._entries) / 200):
            self._record("running")

    def _note_if_finished(self, key: str) -> None:
        self._entries[key].update(folder.finished_fit(self._path, key) or {"reused": False})

    def _record(self, state: str, error: str = "") -> None:
        entries = list(self._entries.values())
        warnings = [*self._final.get("warnings", ()), *notices.fit_warnings(entries), *self._warnings]
        with editing_record(self._path) as record:
            record.update({"state": state, "error": error, "warnings": warnings, "fits": entries})
            record.update(
                {"seconds": self._seconds_before + time.monotonic() - self._began, "final": self._final}
            )
        self._recorded = time.monotonic()


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _sources(reuse: bool | PathName | Iterable[PathName], path: Path) -> list[Path]:
    if isinstance(reuse, bool):
        return folder.runs_beside(path) if reuse else []
    named = [Path(each).expanduser() for each in ([reuse] if isinstance(reuse, str | os.PathLike) else reuse)]
    for source in named:
        read_record(source)
    return named


def _temporary_folder() -> Path:
    parent = tempfile.mkdtemp(prefix="sae-")
    atexit.register(shutil.rmtree, parent, ignore_errors=True)
    return Path(parent) / "run"
