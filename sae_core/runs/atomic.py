"""Writes that happen whole or not at all, whatever kills the process or fills the disk."""

import json
import os
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

UNFINISHED = ".unfinished-"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that becomes `path` when the block ends without error.

    Write a file there, or make a folder there if `path` does not exist yet.
    """
    draft = path.with_name(f"{UNFINISHED}{secrets.token_hex(4)}{path.suffix}")
    try:
        yield draft
        for file in draft.rglob("*") if draft.is_dir() else [draft]:
            _flush(file)
        _replace(draft, path)
    except OSError as error:
        if error.errno and (not error.filename or UNFINISHED in str(error.filename)):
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
    return json.loads(path.read_bytes())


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


def _replace(draft: Path, path: Path) -> None:
    # Windows refuses for as long as a reader or a virus scanner has either open.
    for _ in range(40 if os.name == "nt" else 0):
        try:
            draft.replace(path)
            return
        except PermissionError:
            time.sleep(0.05)
    draft.replace(path)
