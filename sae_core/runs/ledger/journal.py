"""The ledger's files, which only the ledger reads.

Every entry is a JSON file of its own, with a name that no other can have, and none is ever changed or
removed. So two people can review at once, on a shared disk too, and need no lock; and two copies of a ledger
are merged by putting their files together.
"""

import json
import uuid
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from sae_core.errors import InputError
from sae_core.jobs import atomic

FORMAT = 1
HEADER = ["time", "action", "reviewer", "note"]


def append(
    folders: Sequence[Path], action: str, subjects: Sequence[Mapping[Any, Any]], note: str, reviewer: str
) -> None:
    """Store one entry in the first folder. A subject may have a header of its own, which then holds."""
    now = datetime.now(UTC)
    # The count puts an entry after all that its maker could see, whatever the clocks say.
    name = f"{len(_files(folders)):06}-{now:%Y%m%dT%H%M%S%f}-{uuid.uuid4().hex}.json"
    header = dict(zip(HEADER, (now.isoformat(timespec="seconds"), action, reviewer, note), strict=True))
    folders[0].mkdir(exist_ok=True)
    atomic.write_json(folders[0] / name, {"format": FORMAT, **header, "subjects": subjects})


def read(folders: Iterable[Path]) -> list[dict[str, Any]]:
    """A row for each subject of each entry, oldest first."""
    return [row for path in _files(folders) for row in _read(path)]


def copy(folders: Iterable[Path], into: Path) -> None:
    """Give a folder the entries that it lacks."""
    for path in _files(folders):
        if not (into / path.name).exists():
            into.mkdir(exist_ok=True)
            with suppress(FileNotFoundError):  # Either run was deleted just now.
                atomic.write_bytes(into / path.name, path.read_bytes())


def _files(folders: Iterable[Path]) -> list[Path]:
    found: dict[str, Path] = {}
    for folder in folders:
        found = {path.name: path for path in folder.glob("[0-9]*.json")} | found
    return [found[name] for name in sorted(found)]


def _read(path: Path) -> list[dict[str, Any]]:
    """An entry that cannot be read is an error: passing over it could publish a suppressed or wrong cell."""
    noun = "edit" if path.parent.name.endswith("edits") else "decision"
    try:
        entry = json.loads(path.read_text(encoding="utf-8"))
        if entry["format"] <= FORMAT:
            header = {key: entry[key] for key in HEADER}
            return [header | subject for subject in entry["subjects"]]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: this {noun} is damaged. Restore the file, or remove it.") from None
    raise InputError(f"{path}: this {noun} was made with a later version of SAE Counts. Upgrade to read it.")
