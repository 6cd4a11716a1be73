"""Runs what a study still lacks, here or in the background, and scores it."""

import itertools
from pathlib import Path
from typing import Self

from sae_core.errors import FitError, InputError
from sae_core.jobs import atomic
from sae_core.jobs.cluster import check_address
from sae_core.jobs.folder import JobFolder
from sae_core.jobs.job import Job
from sae_core.jobs.worker import Outcome
from sae_core.models.registry import get_model
from sae_core.sampling.engines import get_engine
from sae_core.study import baselines, folder
from sae_core.study.designs import get_design
from sae_core.study.designs.design import Design
from sae_core.study.replicate import (
    REVISION_LAGS,
    Entry,
    StudySettings,
    Task,
    apply_methods,
    behaviour,
    is_joint,
    method_label,
    preparing,
    suitable_models,
)
from sae_core.study.scoring import summarise
from sae_core.study.summary import Summary, read_summary
from sae_core.survey.wording import counted

_BASELINE_COST = 0.02


def run_study(
    settings: StudySettings, path: Path, *, jobs: int | None = None, scheduler: str | None = None
) -> tuple[Summary | None, list[str]]:
    """The scores of all that the folder holds, and what went wrong with tasks that another go would retry."""
    check_settings(settings)
    if scheduler:
        check_address(scheduler)
    Study.check_usable(path)
    errors = []
    with Job(path).claim() as job:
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

        job.map(
            apply_methods,
            tasks,
            on_outcome,
            first=preparing(settings.engine, (entry.method for task in tasks for entry in task.entries)),
            costs=[sum(map(_cost, task.entries)) for task in tasks],
            done=max(0, len(plan(settings, wanted(settings))) - len(tasks)),
            noun=task_noun(settings.design),
            jobs=jobs,
            scheduler=scheduler,
        )
        summary = summarise(path)
        if summary:
            summary.write(path)
    return summary, errors


def check_settings(settings: StudySettings) -> None:
    """Raise InputError for whatever would stop the study, before anything is written."""
    if settings.replicates < 1:
        raise InputError(f"replicates is {settings.replicates}, but must be 1 or more.")
    if settings.revisions and (not settings.design.is_panel or not any(map(is_joint, settings.methods))):
        raise InputError("Revisions need a design of several periods, and a model that fits them together.")
    suitable = suitable_models(settings.design)
    for model in (name for name in settings.models if name not in baselines.BASELINES):
        get_model(model)
        # A joint model may be fitted to one period, though there is little point.
        if model not in suitable_models(settings.design, any_length=True):
            raise InputError(
                f"{method_label(model)} cannot fit the surveys of the {settings.design.name} design, "
                f"as it is set. The models for them are {', '.join(suitable)}."
            )
    settings.design.domain_types()
    get_engine(settings.engine).version()


def wanted(settings: StudySettings) -> list[Entry]:
    """Every result that the settings ask for, in the order they are made."""
    versions = {method: behaviour(method) for method in settings.methods}
    return [
        Entry(method, version, replicate, lag)
        for replicate in range(1, settings.replicates + 1)
        for method, version in versions.items()
        for lag in (0, *REVISION_LAGS)
        if not lag
        or (is_joint(method) and replicate <= settings.revisions and lag < len(settings.design.periods))
    ]


def lacking(settings: StudySettings, path: Path) -> list[Entry]:
    stored = {entry for method in settings.methods for entry in folder.stored_entries(path, method)}
    return [entry for entry in wanted(settings) if entry not in stored]


def plan(settings: StudySettings, entries: list[Entry]) -> list[Task]:
    """Quick results share a task with the rest of their replicate. A model over many periods has its own."""

    def task_of(entry: Entry) -> Entry | int:
        quick = not settings.design.is_panel or entry.method in baselines.BASELINES
        return entry.replicate if quick else entry

    return [Task(settings, tuple(group)) for _, group in itertools.groupby(entries, task_of)]


def task_noun(design: Design) -> str:
    return "tasks" if design.is_panel else "replicates"


def _cost(entry: Entry) -> float:
    return _BASELINE_COST if entry.method in baselines.BASELINES else 1.0


class Study(JobFolder):
    noun, record_name, shelf = folder.NOUN, folder.RECORD, "studies"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.record = folder.read_record(path)
        self.design = get_design(self.record["design"])

    @classmethod
    def start(cls, workspace: Path, settings: StudySettings, scheduler: str | None = None) -> Self:
        """Begin one in a process of its own, and return at once."""
        check_settings(settings)
        study = cls.create(workspace, lambda path: folder.write_settings(path, settings))
        study.resume(scheduler=scheduler)
        return study

    def work(self, scheduler: str | None = None) -> None:
        if errors := run_study(folder.read_settings(self.path), self.path, scheduler=scheduler)[1]:
            raise FitError(errors[-1].partition("\n")[0])

    @property
    def created(self) -> str:
        return self.record["created"]

    @property
    def name(self) -> str:
        changed = [
            dial.replace("_", " ") + ("" if value is True else f" {value:g}")
            for dial, value in self.record["dials"].items()
            if value != self.design.dials.get(dial)
        ]
        parts = [self.design.label, *changed, counted(self.record["replicates"], "replicate")]
        return f"{', '.join(parts)} [{self.id}]"

    @property
    def finished(self) -> bool:
        """Whether its scores cover all that was asked for. They stand even if a model has since changed."""
        try:
            methods = read_summary(self.path).record["methods"]
        except InputError:
            return False
        scored = {name: counts["replicates"] for name, counts in methods.items()}
        asked = (baselines.DIRECT, *self.record["models"])
        return all(scored.get(name, 0) >= self.record["replicates"] for name in asked)

    @property
    def results(self) -> int:
        """How many are stored; it changes whenever the scores may have."""
        return sum(1 for _ in (self.path / folder.RESULTS).glob("*/*"))
