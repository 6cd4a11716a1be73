"""The runs that the dashboard lists, and what it can do with them."""

import os
import re
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock

from sae_core.errors import InputError
from sae_core.jobs.folder import JobFolder
from sae_core.jobs.pool import check_workers
from sae_core.paths import workspace_folder
from sae_core.runs import folder
from sae_core.runs.ledger.core import share_ledger
from sae_core.runs.record import RECORD, editing_record
from sae_core.runs.run import Run
from sae_core.runs.settings import RunSettings
from sae_core.survey.types import Survey

LONGEST_NAME = 120
_COPY = re.compile(r" \((edit|repeat)( \d+)?\)$")


class RunFolder(JobFolder):
    noun, record_name = "a run", RECORD

    def __init__(self, path: Path) -> None:
        self.run = Run(path)
        self.path, self.id = self.run.path, self.run.id

    @property
    def created(self) -> str:
        return self.run.record["created"]

    def work(self, workspace: str | None, **where: Any) -> Run:
        from sae_core.runs.fitting import complete_run
        from sae_core.runs.plan import plan_run

        plan = plan_run(self.run.survey, self.run.settings)
        sources = self.paths(Path(workspace)) if workspace else []
        return complete_run(self.path, plan, self.run.name, sources, **where)


class Workspace:
    """A folder of run folders, and links to those that `sae fit` wrote elsewhere.

    A run is known by its id. No id or name is ever made into a path.
    """

    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        self.path = workspace_folder(path)

    def runs(self) -> list[Run]:
        """Newest first. What cannot be opened is in `unreadable`."""
        return [self._run(one) for one in RunFolder.listed(self.path).values()]

    def unreadable(self) -> list[str]:
        """Why each folder that looks like a run could not be opened."""
        return RunFolder.scan(self.path)[1]

    def open(self, run_id: str) -> Run:
        return self._run(self._folder(run_id))

    def start(
        self,
        survey: Survey,
        settings: RunSettings,
        *,
        name: str = "",
        jobs: int | None = None,
        scheduler: str | None = None,
        reuse: bool = True,
        after: Run | None = None,
        repeats: Run | None = None,
    ) -> Run:
        """Begin a run in a process of its own, and return at once. Raises InputError if it cannot be fitted.

        Fits that another run of the workspace has already made are reused. With `after`, it has that
        run's standing edits and decisions.
        """
        from sae_core.runs.destination import set_up
        from sae_core.runs.plan import check_memory, plan_run
        from sae_core.runs.succession import edited

        check_workers(jobs, scheduler)
        plan = plan_run(edited(survey, after), settings, after=after, repeats=repeats)
        if not scheduler:
            check_memory(plan.fits)
        name = _checked_name(
            name.strip() or f"{survey.name}: {', '.join(plan.settings.models)}"[:LONGEST_NAME]
        )
        path = self.path / folder.new_id()
        self.path.mkdir(parents=True, exist_ok=True)
        with FileLock(self.path / ".names.lock"):  # Two reviewers may each be starting one.
            name = self._unused(name)
            made = RunFolder.create(self.path, lambda draft: set_up(draft, plan, name, path), path.name)
        return self._launch(made, reuse, jobs, scheduler)

    def refit(self, run: Run, survey: Survey, settings: RunSettings, **where: Any) -> Run:
        """Follow a run with the edits that are waiting."""
        return self.start(survey, settings, name=_name_of_copy(run, "edit 1"), after=run, **where)

    def repeat(self, run_id: str, *, seed: int | None = None, **where: Any) -> Run:
        """A new run of the same input and settings, with every fit made afresh. The two share a ledger."""
        run = self.open(run_id)
        settings = run.settings if seed is None else replace(run.settings, seed=seed)
        return self.start(
            run.survey, settings, name=_name_of_copy(run, "repeat"), reuse=False, repeats=run, **where
        )

    def resume(self, run_id: str, *, jobs: int | None = None, scheduler: str | None = None) -> Run:
        """Make the fits that a run lacks, the failed among them, and again any that other code made."""
        stored = self._folder(run_id)
        if stored.run.state == "running":
            return self._run(stored)
        with editing_record(stored.path) as record:
            record.update({"state": "running", "error": ""})
        return self._launch(stored, True, jobs, scheduler)

    def cancel(self, run_id: str) -> Run:
        """End the run's processes. Its finished fits are kept, and it can be resumed."""
        run = self.open(run_id)
        run.job.cancel()
        if not run.finished:
            with editing_record(run.path) as record:
                record.update(
                    {"state": "cancelled", "error": "", "fits": folder.current_fits(run.path, record["fits"])}
                )
        return run

    def rename(self, run_id: str, name: str) -> Run:
        run = self.open(run_id)
        with editing_record(run.path) as record:
            record["name"] = _checked_name(name)
        return run

    def delete(self, run_id: str) -> None:
        """Cancel the run and delete all of it, or raise OSError and delete nothing.

        The other runs of its line keep the ledger. In a folder that the user chose, other files are left.
        """
        stored = self._folder(run_id)
        share_ledger(stored.path)
        made_by_us = stored.path.parent == self.path and stored.path.name == stored.id
        own = (*folder.RUN_FILES, folder.DRAWS) if stored.run.packed else folder.RUN_FILES
        stored.delete(() if made_by_us else own)
        RunFolder.unlink(self.path, stored.path)

    def link(self, path: Path) -> None:
        """List a run whose folder is, or soon will be, elsewhere."""
        RunFolder.link(self.path, path)

    def _folder(self, run_id: str) -> RunFolder:
        try:
            return RunFolder.listed(self.path)[run_id]
        except KeyError:
            raise InputError("There is no such run in the workspace. It may have been deleted.") from None

    def _run(self, stored: RunFolder) -> Run:
        stored.run.id = stored.id  # A copy of a folder has an id of its own.
        return stored.run

    def _launch(self, stored: RunFolder, reuse: bool, jobs: int | None, scheduler: str | None) -> Run:
        stored.resume(workspace=str(self.path) if reuse else None, jobs=jobs, scheduler=scheduler)
        return self._run(stored)

    def _unused(self, name: str) -> str:
        """An edit or a repeat is numbered after those that there are."""
        taken, copy = {run.name for run in self.runs()}, _COPY.search(name)
        if name not in taken or not copy:
            return name
        names = (f"{name[: copy.start()]} ({copy[1]} {number})" for number in count(2))
        return next(name for name in names if name not in taken)


def _name_of_copy(run: Run, kind: str) -> str:
    return f"{_COPY.sub('', run.name)[: LONGEST_NAME - 14]} ({kind})"


def _checked_name(name: str) -> str:
    name = " ".join(name.split())
    if not 0 < len(name) <= LONGEST_NAME:
        raise InputError(f"The name has {len(name)} characters, but must have from 1 to {LONGEST_NAME}.")
    return name
