"""Which run folders are of one line: those that follow, repeat or control one another, however distantly.

A run's record names the runs that it comes from. Those that come from it are found beside it and in the
workspace, where any that is made in another folder leaves its address.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from sae_core.errors import InputError
from sae_core.jobs import atomic
from sae_core.jobs.folder import name_for_path
from sae_core.paths import workspace_folder
from sae_core.runs.record import RECORD, Link, read_record

EXAMPLE_ID = "example"
_ADDRESSES = ".lines"


class Member(NamedTuple):
    path: Path
    id: str
    name: str
    created: str
    has_estimates: bool
    line: list[Link]
    followed: list[str]
    """The ids of the runs that it takes the place of."""

    def home(self, kind: str) -> Path:
        """The example is read-only, so what is added to it is kept in the workspace."""
        return workspace_folder() / f".example-{kind}" if self.id == EXAMPLE_ID else self.path / kind


def member_at(path: Path) -> Member | None:
    try:
        status = (path / RECORD).stat()
        return _member(path.resolve(), status.st_mtime_ns, status.st_size, status.st_ino)
    except (OSError, InputError):
        return None


def located(link: Link, beside: Path) -> Member | None:
    """A run as it is now: beside the one that names it, as when both were moved, or else where it was."""
    found = map(member_at, (beside.parent / Path(link["path"]).name, Path(link["path"])))
    return next((member for member in found if member and member.id == link["id"]), None)


def line_of(path: Path) -> list[Member]:
    """The run in this folder, and then the others of its line that can be found."""
    if (first := member_at(path)) is None:
        raise InputError(f"{path} no longer holds a run.")
    line, ties, searched = {first.path: first}, _ties(first), set()
    while unsearched := [member for member in line.values() if member.path.parent not in searched]:
        searched |= {member.path.parent for member in unsearched}
        others = {one.path: one for one in _candidates(unsearched)}
        tied = {path: _ties(one) for path, one in others.items()}
        # A run that was deleted or renamed still ties together, by its id, those that name it.
        while joining := [
            one
            for one in others.values()
            if one.path not in line
            and (
                ties & {one.path, one.id, *tied[one.path]}
                or any(tied[one.path] & {member.path, member.id} for member in line.values())
            )
        ]:
            line |= {one.path: one for one in joining}
            ties = ties.union(*(tied[one.path] for one in joining))
    return list(line.values())


def leave_address(path: Path) -> None:
    home = workspace_folder() / _ADDRESSES
    with suppress(OSError):  # Without it, the run still finds those that it comes from.
        home.mkdir(parents=True, exist_ok=True)
        atomic.write_bytes(home / name_for_path(path), os.fsencode(path.resolve()))


@lru_cache(maxsize=2048)
def _member(path: Path, *stamp: int) -> Member:
    record = read_record(path)
    ids, after = [link["id"] for link in record["line"]], record["after"]
    followed = ids[: ids.index(after["id"]) + 1] if after and after["id"] in ids else []
    done = record["state"] in ("done", "partial")
    return Member(path, record["id"], record["name"], record["created"], done, record["line"], followed)


def _ties(member: Member) -> set[Path | str]:
    """By folder where it can be, since a copy of a folder is a run of its own."""
    ties: set[Path | str] = set()
    for link in member.line:
        was = Path(link["path"])
        original = member_at(was.parent / member.path.name)
        if original and original.id == member.id and original.path != member.path:
            ties.add(member.path.parent / was.name)  # It was copied away, with or without that run.
        else:
            ties.add(found.path if (found := located(link, member.path)) else link["id"])
    return ties


def _candidates(members: list[Member]) -> Iterator[Member]:
    paths = {Path(link["path"]) for member in members for link in member.line}
    for parent in {workspace_folder(), *(member.path.parent for member in members)}:
        with suppress(OSError):
            paths |= {path for path in parent.iterdir() if not path.name.startswith(".")}
    for address in workspace_folder().glob(f"{_ADDRESSES}/[!.]*"):
        with suppress(OSError):
            paths.add(Path(os.fsdecode(address.read_bytes())))
    return filter(None, map(member_at, sorted(paths)))
