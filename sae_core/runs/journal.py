"""What reviewers did to a run: their decisions and their edits, each kind in a folder.

Every entry is a JSON file of its own, with a name that no other can have, and none is ever changed or
removed. So two people can review at once, on a shared disk too, and need no lock; and two journals are merged
by putting their files together. The latest entry on a matter holds.
"""

import json
import uuid
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from sae_core.errors import InputError
from sae_core.jobs import atomic
from sae_core.survey.edit import Edit

FORMAT = 1
DECISIONS, EDITS = "decisions", "edits"
HEADER = ["time", "action", "reviewer", "note"]


def append(
    folders: Sequence[Path], action: str, subjects: Sequence[Mapping[Any, Any]], note: str, reviewer: str
) -> None:
    """Store one entry in the first of a run's `journals`, and in the last, where the others' readers find it.

    A subject may have a header of its own, which then stands for the entry's.
    """
    now = datetime.now(UTC)
    # The count puts an entry after all that its maker could see, whatever the clocks say.
    name = f"{len(_files(folders)):06}-{now:%Y%m%dT%H%M%S%f}-{uuid.uuid4().hex}.json"
    header = dict(zip(HEADER, (now.isoformat(timespec="seconds"), action, reviewer, note), strict=True))
    entry = {"format": FORMAT, **header, "subjects": subjects}
    folders[0].mkdir(parents=True, exist_ok=True)
    atomic.write_json(folders[0] / name, entry)
    for shared in folders[1:][-1:]:
        with suppress(OSError):  # That run may be someone else's, or have been deleted.
            shared.mkdir(exist_ok=True)
            atomic.write_json(shared / name, entry)


def read(*folders: Path) -> list[dict[str, Any]]:
    """A row for each subject of each entry, oldest first."""
    return [row for path in _files(folders) for row in _read(path)]


def merge(folders: Iterable[Path], into: Path) -> None:
    for path in _files(folders):
        into.mkdir(exist_ok=True)
        atomic.write_bytes(into / path.name, path.read_bytes())


def record_edits(folders: Sequence[Path], edits: Sequence[Edit]) -> None:
    """All of them or none. What became of an edit belongs to a run's input, and is not kept here."""
    if edits:
        subjects = [
            {k: v for k, v in asdict(edit).items() if k not in ("state", "replaced")} for edit in edits
        ]
        append(folders, "edit", subjects, "", "")


def read_edits(*folders: Path) -> list[Edit]:
    try:
        return [Edit.from_record(row) for row in read(*folders)]
    except TypeError:
        raise InputError(f"{folders[0]}: an edit here is damaged. Restore its file, or remove it.") from None


def _files(folders: Iterable[Path]) -> list[Path]:
    found = {path.name: path for folder in folders for path in folder.glob("[0-9]*.json")}
    return [found[name] for name in sorted(found)]


def _read(path: Path) -> list[dict[str, Any]]:
    """An entry that cannot be read is an error: passing over it could publish a suppressed or wrong cell."""
    noun = "edit" if path.parent.name.endswith(EDITS) else "decision"
    try:
        entry = json.loads(path.read_text(encoding="utf-8"))
        if entry["format"] <= FORMAT:
            header = {key: entry[key] for key in HEADER}
            return [header | subject for subject in entry["subjects"]]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: this {noun} is damaged. Restore the file, or remove it.") from None
    raise InputError(f"{path}: this {noun} was made with a later version of SAE Counts. Upgrade to read it.")
