"""Writes and deletions that happen whole or not at all, whatever kills the process or fills the disk."""

import errno
import json
import os
import secrets
import shutil
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, TypeVar

import psutil

from sae_core.jobs import machine

T = TypeVar("T")

UNFINISHED = ".unfinished-"
_DAY = 24 * 3600
RETRIES = 40 if os.name == "nt" else 0
"""Windows refuses a file for as long as another program, or a virus scanner, is reading or replacing it."""


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that becomes `path` when the block ends without error.

    Write a file there, or make a folder there if `path` does not exist yet.
    """
    draft = _draft_of(path)
    _sweep(path.absolute().parent)
    try:
        yield draft
        for file in draft.rglob("*") if draft.is_dir() else [draft]:
            _flush(file)
        _move(draft, path, named=path)
    except OSError as error:
        # A copy that fills the disk names its source first, and its target second.
        if error.errno and (not error.filename or UNFINISHED in f"{error.filename}{error.filename2}"):
            raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
        raise
    finally:
        remove(draft)


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as draft:
        draft.write_bytes(content)


def write_json(path: Path, content: Any) -> None:
    write_bytes(path, json_bytes(content))


def json_bytes(content: Any) -> bytes:
    """Strict JSON, which has no NaN or infinity: they are written as null."""
    plain = json.loads(json.dumps(content, default=lambda value: value.item()), parse_constant=lambda _: None)
    return json.dumps(plain, indent=1, ensure_ascii=False).encode(errors="backslashreplace") + b"\n"


def read_json(path: Path) -> Any:
    return json.loads(patiently(path.read_bytes))


def patiently(action: Callable[[], T]) -> T:
    """Do something to a file that another process may hold for a moment."""
    for _ in range(RETRIES):
        with suppress(PermissionError):
            return action()
        time.sleep(0.05)
    return action()


def remove_together(paths: Iterable[Path]) -> None:
    """Delete all of these files and folders, or raise OSError and delete none.

    Give first the one by which readers know the whole. It is the first to go, and the last to come back.
    """
    moved = []
    try:
        for path in filter(os.path.lexists, paths):
            hidden = _draft_of(path)
            _move(path, hidden, named=path)
            moved.append((path, hidden))
    except BaseException:
        for path, hidden in reversed(moved):
            _move(hidden, path, named=path)
        raise
    for _, hidden in moved:
        with suppress(OSError):
            remove(hidden)


def remove(path: Path) -> None:
    """Delete a file or a folder, if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    elif os.path.lexists(path):
        path.unlink(missing_ok=True)


def remove_unfinished(folder: Path) -> None:
    """Clear away what a killed writer left. The caller must be the folder's only writer."""
    for draft in folder.glob(f"{UNFINISHED}*"):
        remove(draft)


def _flush(file: Path) -> None:
    # A hard link is a finished file of another run, which may be read-only.
    if file.is_file() and file.stat().st_nlink == 1:
        with file.open("r+b") as stream:
            os.fsync(stream.fileno())


def _draft_of(path: Path) -> Path:
    return path.with_name(f"{UNFINISHED}{_machine()}-{os.getpid()}-{secrets.token_hex(3)}{path.suffix}")


@cache
def _machine() -> str:
    return f"{zlib.crc32(repr(machine.identity()).encode()):08x}"


@lru_cache(maxsize=256)  # Once is enough, and a folder may have thousands of files.
def _sweep(folder: Path) -> None:
    """Clear away the drafts of killed processes: this machine's at once, and any other's after a day."""
    for draft in folder.glob(f"{UNFINISHED}*"):
        made_on, pid, *_ = [*draft.name.removeprefix(UNFINISHED).split("-"), ""]
        with suppress(OSError):
            is_dead = made_on == _machine() and not psutil.pid_exists(int(pid))
            if is_dead or time.time() - draft.stat().st_ctime > _DAY:
                remove(draft)


def _move(source: Path, target: Path, named: Path) -> None:
    try:
        patiently(lambda: source.replace(target))
    except PermissionError as error:
        what = "A file in it" if named.is_dir() else "It"
        reason = f"{what} is open in another program, or you may not change it. Close it and try again"
        raise PermissionError(errno.EACCES, reason, str(named)) from error
