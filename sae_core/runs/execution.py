"""Making the fits that a run folder still lacks, and keeping its record true."""

import os
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from sae_core.errors import SaeError
from sae_core.jobs.job import Job
from sae_core.jobs.machine import available_cores
from sae_core.jobs.worker import Outcome
from sae_core.runs import atomic, folder, notices
from sae_core.runs.destination import pending_entry
from sae_core.runs.fit_task import make_fit
from sae_core.runs.plan import PlannedFit, schedule

RECORD_SECONDS = 2
"""The record is rewritten no oftener than this. A fit is safe as soon as its own folder is written."""


class Execution:
    """One sitting of work on a run whose folder the caller has set up and claimed."""

    def __init__(self, path: Path, fits: Sequence[PlannedFit], input_warnings: Sequence[str]) -> None:
        self._path, self._fits, self._input_warnings = path, fits, input_warnings
        record = folder.read_record(path)
        self._seconds_before = record["seconds"]
        self._simulated = record["input"]["simulated"]
        self._began = self._recorded = time.monotonic()
        planned = {fit.key: pending_entry(fit) for fit in fits}
        self._entries = {
            old["key"]: {**planned[old["key"]], "reused": old["reused"]} for old in record["fits"]
        }
        for key in self._entries:
            self._note_if_finished(key)
        for place in (path / folder.FITS, path):
            atomic.remove_unfinished(place)
        tables = (folder.ESTIMATES, folder.CELLS, folder.PARAMETERS)
        self.nothing_to_do = (
            record["state"] == "done" and not self.pending and all((path / name).exists() for name in tables)
        )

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

    def complete(self, *, jobs: int | None, scheduler: str | None, quiet: bool) -> None:
        if self.nothing_to_do:
            return
        try:
            self._record("running")
            self._make_pending(jobs, scheduler, quiet)
            entries = list(self._entries.values())
            folder.write_tables(self._path, entries, simulated=self._simulated)
            states = {entry["state"] for entry in entries}
            self._record("partial" if len(states) > 1 else states.pop())
        except BaseException as error:
            # On a full disk this fails too, and the run shows as interrupted because its process has gone.
            with suppress(OSError, SaeError):
                self._record("interrupted", describe(error))
            raise

    def _make_pending(self, jobs: int | None, scheduler: str | None, quiet: bool) -> None:
        tasks = schedule(self.pending, 1 if scheduler else jobs or available_cores())
        costs = [task.cost for task in tasks]
        Job(self._path).map(
            make_fit,
            tasks,
            lambda index, outcome: self._keep(tasks[index].key, outcome),
            costs=costs,
            done=len(self._entries) - len(tasks),
            jobs=jobs,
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
        with folder.editing_record(self._path) as record:
            record.update(
                state=state,
                error=error,
                seconds=self._seconds_before + time.monotonic() - self._began,
                warnings=[*notices.fit_warnings(entries), *self._input_warnings],
                fits=entries,
            )
        self._recorded = time.monotonic()


def describe(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    return str(error)


def runs_beside(path: Path) -> list[Path]:
    """The user's own run folders next to this one. Someone else's results are taken only when named."""
    found = []
    with suppress(OSError):
        for other in sorted(path.absolute().parent.iterdir()):
            with suppress(OSError):
                owner = (other / folder.RECORD).stat().st_uid
                if other.name != path.name and (not hasattr(os, "getuid") or owner == os.getuid()):
                    found.append(other)
    return found
