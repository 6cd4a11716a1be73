"""What people decided, edited and published. It belongs to a line of runs, and outlives any of them.

Each run's folder has a whole copy, so that a folder can be moved or sent alone. Every write brings all the
copies up to date, and every read takes in all of them, for the sake of any that could not be written.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from sae_core.errors import InputError
from sae_core.estimates import CELL, cell_index
from sae_core.paths import workspace_folder
from sae_core.runs import notices
from sae_core.runs.folder import DECISIONS, EDITS, LEDGER, PUBLISHED
from sae_core.runs.ledger import journal
from sae_core.runs.ledger.journal import HEADER
from sae_core.runs.ledger.line import Member, leave_address, line_of
from sae_core.runs.record import Link
from sae_core.survey.edit import FOLLOW, UNDO, Edit, Figures, differences
from sae_core.survey.editing.applying import figures_at
from sae_core.survey.types import Survey
from sae_core.survey.wording import counted

FLAG = ["model", *CELL, "flag"]
_CHANGED = "but the input has changed"
_VIEWS = ("read", "fitted")
"""A cell's figures are known as the file has them, and after any edit."""


class Ledger:
    """As one run sees it. Each table is read when it is first used, so take a new one from `Run.ledger`."""

    def __init__(self, path: Path, survey: Survey, items: Sequence[str] = ()) -> None:
        """The first of any `items` is in view. A cell that is suppressed in another is hidden in it."""
        self._path, self._survey, self._items = path, survey, items

    @cached_property
    def decisions(self) -> pd.DataFrame:
        """Oldest first, with a row for each flag or cell that a decision concerns. The latest holds.

        An acceptance is of the figures that its maker saw. Where this run has others, a row follows that
        reopens the flag, with their `changes` in words. `in_file` is "yes" unless an edit made them.
        """
        stored = [{"item": ""} | row for row in self._read(DECISIONS)]
        if self._items:
            stored = [row for row in stored if row["item"] in self._items[: 1 if "flag" in row else None]]
        elif not self._survey.items:
            stored = [row for row in stored if not row["item"]]
        now = self._figures([row for row in stored if "saw" in row])
        rows = []
        for row in map(_upgraded, stored):
            seen = now.get(_cell(row)) if "saw" in row else None
            read, fitted = (differences(row["saw"][as_], seen[as_]) if seen else "" for as_ in _VIEWS)
            if not (read or fitted):
                rows.append(row)
            elif row["saw"]["created"] <= self._line[0].created:  # Else it is of a later run's figures.
                who = f" by {row['reviewer']}" if row["reviewer"] else ""
                note = f"Accepted{who} on {row['time'][:10]} (“{row['note']}”), {_CHANGED}"
                reopened = {"action": "reopen", "reviewer": "", "note": note, "changes": read or fitted}
                rows += [row, row | reopened | {"in_file": "yes" if read else ""}]
        table = pd.DataFrame(
            rows, columns=[*HEADER, "item", *FLAG, "changes", "in_file"], dtype="str"
        ).fillna("")
        return table.drop_duplicates(keep="last", ignore_index=True)

    def latest(self, keys: list[str]) -> pd.DataFrame:
        """The decision in force on each flag (FLAG) or cell (CELL)."""
        on_flags = self.decisions["flag"] != ""
        return self.decisions[on_flags == (keys == FLAG)].drop_duplicates(["item", *keys], keep="last")

    def standing(self, action: str) -> pd.DataFrame:
        """The decisions by which flags now stand accepted ("accept"), or cells suppressed ("suppress")."""
        latest = self.latest(FLAG if action == "accept" else CELL)
        latest = latest[latest["action"] == action]
        return latest.drop_duplicates(CELL) if self._items and action == "suppress" else latest

    @property
    def suppressed(self) -> pd.MultiIndex:
        return cell_index(self.standing("suppress"))

    def decide(self, action: str, subjects: Sequence[Mapping[Any, Any]], note: str, reviewer: str) -> None:
        subjects = [{**one, "item": self._items[0]} for one in subjects] if self._items else subjects
        self._append(
            DECISIONS, action, self._as_seen(subjects) if action == "accept" else subjects, note, reviewer
        )

    def edits(self, survey: Survey | None = None) -> list[Edit]:
        """Each cell's latest edit of the figures that this table has, or else its latest of any."""
        try:
            made = [Edit.from_record(row) for row in self._read(EDITS)]
        except TypeError:
            raise InputError(f"{self._path}: an edit is damaged. Restore its file, or remove it.") from None
        now = figures_at(survey or self._survey, [edit.key for edit in made], read=True)
        fitting = [edit for edit in made if edit.key in now and not differences(edit.was, now[edit.key])]
        return list({edit.key: edit for edit in [*made, *fitting]}.values())

    @cached_property
    def waiting(self) -> list[Edit]:
        """The edits to this run's cells, of any item, that its estimates do not reflect."""
        fitted = {edit.key: edit.gist for edit in self._survey.edits if edit.action != FOLLOW}
        edits = [edit for edit in self.edits() if fitted.get(edit.key) != edit.gist]
        known = figures_at(self._survey, [edit.key for edit in edits])
        return [edit for edit in edits if edit.key in (fitted if edit.action == UNDO else known)]

    def edit(self, edits: Sequence[Edit]) -> None:
        """Record all of them or none. One that names no item is of the item in view."""
        if edits:
            item = self._items[0] if self._items else ""
            self._append(
                EDITS, "edit", _stored([replace(one, item=one.item or item) for one in edits]), "", ""
            )

    @property
    def published(self) -> list[dict[str, Any]]:
        return self._read(PUBLISHED)

    def publish(self, what: Mapping[str, Any], note: str, reviewer: str) -> None:
        self._append(PUBLISHED, "publish", [what], note, reviewer)

    @property
    def successor(self) -> Member | None:
        """The newest run with estimates that follows this one, directly or through others."""
        later = [one for one in self._line[1:] if one.has_estimates and self._line[0].id in one.followed]
        return max(later, key=lambda one: one.created, default=None)

    @property
    def notices(self) -> list[str]:
        """Why this run is not the last word on its table, for the head of every page and file."""
        said = []
        if later := self.successor:
            said.append(f"This run is superseded by a later one, {later.name}.")
        if waiting := self.waiting:
            places = notices.some_of([edit.place for edit in waiting], "; ", most=3)
            said.append(
                f"These estimates do not reflect {counted(len(waiting), 'edit')} made since: {places}. "
                "A refit will apply what is waiting."
            )
        return said

    @property
    def line_through(self) -> list[Link]:
        """The `line` of a run that comes from this one."""
        own = self._line[0]
        return [*own.line, {"id": own.id, "name": own.name, "path": str(own.path)}]

    def hand_to(self, draft: Path, path: Path) -> None:
        """Give its copy to a new run, which is being made in `draft` and will be at `path`."""
        for kind in LEDGER:
            journal.copy(self._homes(kind), draft / kind)
        # Versions 1.0 and 1.1 did not record what the maker of an acceptance saw. It was this run's input.
        latest = {tuple(row[key] for key in FLAG): row for row in self._read(DECISIONS) if "flag" in row}
        unseen = [row for row in latest.values() if row["action"] == "accept" and "saw" not in row]
        if seen := [row for row in self._as_seen(unseen) if "saw" in row]:
            journal.append([draft / DECISIONS], "accept", seen, "", "")
        if path.resolve().parent not in (self._line[0].path.parent, workspace_folder().resolve()):
            leave_address(path)

    @cached_property
    def _line(self) -> list[Member]:
        return line_of(self._path)

    def _homes(self, kind: str) -> list[Path]:
        return [member.home(kind) for member in self._line]

    def _read(self, kind: str) -> list[dict[str, Any]]:
        return journal.read(self._homes(kind))

    def _append(
        self, kind: str, action: str, subjects: Sequence[Mapping[Any, Any]], note: str, reviewer: str
    ) -> None:
        homes = self._homes(kind)
        homes[0].parent.mkdir(parents=True, exist_ok=True)
        journal.append(homes, action, subjects, note, reviewer)
        share_ledger(self._path)

    def _figures(self, rows: Sequence[Mapping[Any, Any]]) -> dict[tuple[str, ...], dict[str, Figures]]:
        if not rows:
            return {}
        cells = list(map(_cell, rows))
        read, fitted = figures_at(self._survey, cells, read=True), figures_at(self._survey, cells)
        return {cell: dict(zip(_VIEWS, (read[cell], fitted[cell]), strict=True)) for cell in read}

    def _as_seen(self, subjects: Sequence[Mapping[Any, Any]]) -> list[Mapping[Any, Any]]:
        now, created = self._figures(subjects), {"created": self._line[0].created}
        return [{**one, "saw": now[_cell(one)] | created} if _cell(one) in now else one for one in subjects]


def share_ledger(path: Path) -> None:
    """Bring every copy in a run's line up to date, as far as each may be written."""
    line = line_of(path)
    for kind in LEDGER:
        for home in (homes := [member.home(kind) for member in line]):
            with suppress(OSError):
                journal.copy(homes, home)


def keep_edits(draft: Path, survey: Survey) -> None:
    """Add to a new run's copy of the ledger the edits that came with its input."""
    known = {row["id"] for row in journal.read([draft / EDITS])}
    if new := [edit for edit in survey.edits if edit.id not in known and edit.action != FOLLOW]:
        journal.append([draft / EDITS], "edit", _stored(new), "", "")


def _cell(row: Mapping[Any, Any]) -> tuple[str, ...]:
    return row.get("item", ""), *(row[key] for key in CELL)


def _stored(edits: Sequence[Edit]) -> list[dict[str, Any]]:
    """What became of an edit belongs to a run's input, and is not kept here."""
    return [{k: v for k, v in asdict(edit).items() if k not in ("state", "replaced")} for edit in edits]


def _upgraded(row: dict[str, Any]) -> dict[str, Any]:
    """Version 1.1 stored the reopening of a flag, with the figures in its note."""
    if "changed" not in row:
        return row
    note, _, changes = row["note"].rpartition(f"{_CHANGED}: ")
    return row | {
        "note": note + _CHANGED,
        "changes": changes[:-1],
        "in_file": "yes" if row["changed"] else "",
    }
