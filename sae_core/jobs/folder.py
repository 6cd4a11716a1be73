"""A folder that holds one piece of long work: a run, a study or an evaluation.

It is listed, started, resumed and deleted here, whatever its kind.
"""

import hashlib
import os
import pkgutil
import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, Self

from sae_core.errors import InputError
from sae_core.jobs import atomic
from sae_core.jobs.job import JOB, Job

LINKS = ".links"


class JobFolder(ABC):
    """A kind of work names its record, and says in `work` how a folder is completed.

    A folder is known in a workspace by its id. No id is ever made into a path.
    """

    noun: ClassVar[str]
    """With its article."""
    record_name: ClassVar[str]
    shelf: ClassVar[str] = ""
    """Where in a workspace these folders lie."""

    def __init__(self, path: Path) -> None:
        """A subclass reads its record here, and raises InputError if it cannot."""
        self.path, self.id = path, path.name

    @property
    @abstractmethod
    def created(self) -> str:
        """An ISO timestamp."""

    @abstractmethod
    def work(self, *args: Any, **options: Any) -> object:
        """Do what the folder still lacks, in this process and inside `self.job.claim()`."""

    @property
    def job(self) -> Job:
        return Job(self.path)

    def resume(self, **options: Any) -> None:
        """Call `work` in a process of its own, and return at once. The options must be plain JSON."""
        kind = f"{type(self).__module__}:{type(self).__qualname__}"
        self.job.start(_work_on, kind, str(self.path.absolute()), options)

    def delete(self, only: Collection[str] = ()) -> None:
        """Stop its work and delete all of it, or raise OSError and delete nothing.

        With `only`, files of other names are left, and so is a folder that holds any. Name the record first.
        """
        self.job.cancel()
        atomic.remove_together([self.path / name for name in only] or [self.path])
        with suppress(OSError):
            atomic.remove_unfinished(self.path)
            self.path.rmdir()

    @classmethod
    def create(cls, workspace: Path, fill: Callable[[Path], object], name: str = "") -> Self:
        """A new folder in the workspace, which appears only once `fill` has written its record and input."""
        path = workspace / cls.shelf / (name or secrets.token_hex(4))
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic.replacing(path) as draft:
            draft.mkdir()
            fill(draft)
        return cls(path)

    @classmethod
    def check_usable(cls, path: Path) -> None:
        """Refuse a place that the user has named, if it holds anything else."""
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file, but {cls.noun} needs a folder.")
        others = (
            one for one in path.glob("*") if one.name != JOB and not one.name.startswith(atomic.UNFINISHED)
        )
        if not (path / cls.record_name).exists() and any(others):
            raise InputError(f"{path} holds other files, and is not {cls.noun}. Name a new or empty folder.")

    @classmethod
    def listed(cls, workspace: Path) -> dict[str, Self]:
        return cls.scan(workspace)[0]

    @classmethod
    def scan(cls, workspace: Path) -> tuple[dict[str, Self], list[str]]:
        """Those that open, by id and newest first; and why each of the others does not."""
        found: dict[str, Self] = {}
        problems = []
        for path in cls.paths(workspace):
            try:
                one = cls(path)
            except (InputError, OSError) as error:
                problems.append(str(error))
                continue
            if one.id in found:  # A copy of a folder is a piece of work of its own.
                one.id = f"{one.id}-{name_for_path(path)[:6]}"
            found[one.id] = one
        return dict(sorted(found.items(), key=lambda pair: pair[1].created, reverse=True)), problems

    @classmethod
    def paths(cls, workspace: Path) -> list[Path]:
        """Every folder on the shelf, or linked from it, that has a record."""
        shelf = workspace / cls.shelf
        paths = sorted(shelf.glob("[!.]*"))
        for link in sorted(shelf.glob(f"{LINKS}/*.json")):
            with suppress(OSError, ValueError, KeyError):
                paths.append(Path(atomic.read_json(link)["path"]))
        found: dict[Path, Path] = {}
        for path in paths:
            with suppress(OSError):
                if (path / cls.record_name).is_file():
                    found.setdefault(path.resolve(), path)
        return list(found.values())

    @classmethod
    def link(cls, workspace: Path, path: Path) -> None:
        """List a folder that is, or soon will be, elsewhere."""
        if path.resolve().parent != (workspace / cls.shelf).resolve():
            file = cls._link_file(workspace, path)
            file.parent.mkdir(parents=True, exist_ok=True)
            atomic.write_json(file, {"format": 1, "path": str(path.resolve())})

    @classmethod
    def unlink(cls, workspace: Path, path: Path) -> None:
        cls._link_file(workspace, path).unlink(missing_ok=True)

    @classmethod
    def _link_file(cls, workspace: Path, path: Path) -> Path:
        return workspace / cls.shelf / LINKS / f"{name_for_path(path)}.json"


def read_record(file: Path, noun: str, newest_format: int, required: Collection[str]) -> dict[str, Any]:
    """A JSON file that names its format. Raises InputError if it is absent, damaged, too new or not ours."""
    try:
        record = atomic.read_json(file)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{file.parent} is not {noun}: it has no {file.name}.") from None
    except ValueError as error:
        raise InputError(f"{file} is damaged: {error}.") from None
    version = record.get("format") if isinstance(record, dict) else None
    if isinstance(version, int) and version > newest_format:
        raise InputError(f"{file} has format {version}, from a newer SAE Counts. Upgrade to open it.")
    if not isinstance(version, int) or not record.keys() >= set(required):
        raise InputError(f"{file} was not written by SAE Counts for {noun}.")
    return record


def _work_on(kind: str, path: str, options: dict[str, Any]) -> None:
    pkgutil.resolve_name(kind)(Path(path)).work(**options)


def name_for_path(path: Path) -> str:
    return hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:16]
