"""Runs what a study still lacks, replicate by replicate, and scores it."""

import itertools
from pathlib import Path

from sae_core.engines import get_engine
from sae_core.errors import InputError
from sae_core.runs import atomic, background
from sae_core.runs.cluster import check_address
from sae_core.runs.executor import Outcome, run_tasks
from sae_core.runs.progress import Meter
from sae_core.study import baselines, folder
from sae_core.study.designs.design import Design
from sae_core.study.replicate import Entry, Task, apply_methods
from sae_core.study.settings import REVISION_LAGS, StudySettings, fingerprint, is_joint
from sae_core.study.summarise import summarise
from sae_core.study.summary import Summary

_BASELINE_COST = 0.02


def run_study(
    settings: StudySettings, path: Path, *, jobs: int | None = None, scheduler: str | None = None
) -> tuple[Summary | None, list[str]]:
    """The scores of all that the folder holds, and what went wrong with tasks that another go would retry."""
    check_settings(settings)
    if scheduler:
        check_address(scheduler)
    folder.check_usable(path)
    errors = []
    with background.claim(path):
        folder.write_settings(path, settings)
        atomic.remove_unfinished(path)
        tasks = plan(settings, lacking(settings, path))

        def on_outcome(index: int, outcome: Outcome) -> None:
            entries = tasks[index].entries
            if outcome.error:
                errors.append(
                    f"Replicate {entries[0].replicate}: {outcome.error}\n{outcome.traceback}".strip()
                )
            else:
                for entry, table in zip(entries, outcome.value, strict=True):
                    folder.store_result(path, entry, table)
            meter.finish(index)

        costs = [sum(map(_cost, task.entries)) for task in tasks]
        done = max(0, len(plan(settings, wanted(settings))) - len(tasks))
        with Meter(path, costs, done=done, noun=task_noun(settings.design)) as meter:
            run_tasks(
                apply_methods, tasks, on_outcome, jobs=jobs, scheduler=scheduler, on_progress=meter.advance
            )
        summary = summarise(path)
        if summary:
            summary.write(path)
    return summary, errors


def check_settings(settings: StudySettings) -> None:
    """Raise InputError for whatever would stop the study, before anything is written."""
    if settings.replicates < 1:
        raise InputError(f"replicates is {settings.replicates}, but must be 1 or more.")
    if settings.revisions and (len(settings.design.periods) == 1 or not any(map(is_joint, settings.methods))):
        raise InputError("Revisions need a monthly design, and a model that fits its months together.")
    for method in settings.methods:
        fingerprint(method)
    settings.design.domain_types()
    get_engine(settings.engine).version()


def wanted(settings: StudySettings) -> list[Entry]:
    """Every result that the settings ask for, in the order they are made."""
    versions = {method: fingerprint(method) for method in settings.methods}
    return [
        Entry(method, version, replicate, lag)
        for replicate in range(1, settings.replicates + 1)
        for method, version in versions.items()
        for lag in (0, *REVISION_LAGS)
        if not lag or (is_joint(method) and replicate <= settings.revisions)
    ]


def lacking(settings: StudySettings, path: Path) -> list[Entry]:
    stored = {entry for method in settings.methods for entry in folder.stored_entries(path, method)}
    return [entry for entry in wanted(settings) if entry not in stored]


def plan(settings: StudySettings, entries: list[Entry]) -> list[Task]:
    """Quick results share a task with the rest of their replicate. A model over many months has its own."""

    def task_of(entry: Entry) -> Entry | int:
        quick = len(settings.design.periods) == 1 or entry.method in baselines.BASELINES
        return entry.replicate if quick else entry

    return [Task(settings, tuple(group)) for _, group in itertools.groupby(entries, task_of)]


def task_noun(design: Design) -> str:
    return "replicates" if len(design.periods) == 1 else "tasks"


def _cost(entry: Entry) -> float:
    return _BASELINE_COST if entry.method in baselines.BASELINES else 1.0
