"""`run.json`: its fields, and the one upgrade that gives a record of any release all of them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NotRequired, TypedDict, cast

import msgspec
from filelock import FileLock

from sae_core.areas import REGION
from sae_core.errors import InputError
from sae_core.jobs import atomic
from sae_core.jobs.job import JOB
from sae_core.measures import COUNT
from sae_core.survey.options import ReadOptions
from sae_core.survey.roles.choosing import DEFAULT
from sae_core.survey.types import Survey

FORMAT = 1
RECORD = "run.json"
FINISHED = ("done", "partial", "failed")

Entry = dict[str, Any]
"""A fit: its model, industry, period, state, key and warnings, and whichever diagnostics its model gives."""


class Link(TypedDict):
    """Another run, where it was when this one was made."""

    id: str
    name: str
    path: str


class Input(TypedDict):
    name: str
    sha256: str
    simulated: bool
    measure: str
    per: float | None
    levels: list[str]
    rows: int
    edits: list[dict[str, Any]]
    predictors: list[str]


class Final(TypedDict):
    """What followed the fits. It is empty where nothing did."""

    parts: NotRequired[list[str]]
    draws: NotRequired[dict[str, int]]
    """For each model, the number of draws to which its fits are thinned."""
    moved: NotRequired[bool]
    """Whether it has a file of moved draws. Version 1.1 has one where it has controls."""
    held: NotRequired[dict[str, list[str]]]
    """For each model, the periods that keep the earlier run's figures."""
    warnings: NotRequired[list[str]]


class Settings(TypedDict):
    """As `RunSettings` writes and reads them."""

    settings: dict[str, Any]
    seed: int
    engine: str
    auto: str
    asked: list[str]
    labels: dict[str, str]
    controls: NotRequired[dict[str, Any]]
    neighbours: NotRequired[dict[str, Any]]


class Record(Settings):
    format: int
    id: str
    name: str
    state: str
    error: str
    created: str
    seconds: float
    versions: dict[str, str]
    input: Input
    warnings: list[str]
    earlier: list[dict[str, str]]
    after: Link | None
    """The run that its revisions are measured against."""
    line: list[Link]
    """The runs that it comes from, oldest first, by following, repeating or controlling them."""
    fits: list[Entry]
    final: Final
    constants: NotRequired[dict[str, list[dict[str, Any]]]]
    pack: NotRequired[dict[str, int]]
    behaviour: NotRequired[dict[str, str]]


class Damaged(InputError):
    """The record cannot be read, though the rest of the folder may be whole."""


def read_record(path: Path) -> Record:
    try:
        stored = atomic.read_json(path / RECORD)
    except (FileNotFoundError, NotADirectoryError):
        why = f"it has no {RECORD}" if path.is_dir() else "there is no such folder"
        raise InputError(f"{path} is not a run folder: {why}.") from None
    except ValueError as error:
        raise _damaged(path, error) from None
    version = stored.get("format") if isinstance(stored, dict) else None
    if not isinstance(version, int):
        raise Damaged(f"{path / RECORD} is not the record of an SAE Counts run.")
    if version > FORMAT:
        raise InputError(f"{path} has format {version}, from a newer SAE Counts. Upgrade to open it.")
    try:
        record = _upgraded(stored)
        msgspec.convert(record, Record)
    except (msgspec.ValidationError, KeyError, TypeError) as error:
        raise _damaged(path, error) from None
    return cast(Record, record)


@contextmanager
def editing_record(path: Path) -> Iterator[Record]:
    """The record, saved when the block ends. A rename and the running job take turns."""
    (path / JOB).mkdir(exist_ok=True)
    with FileLock(path / JOB / "record.lock"):
        record = read_record(path)
        yield record
        atomic.write_json(path / RECORD, record)


def _damaged(path: Path, error: Exception) -> Damaged:
    return Damaged(
        f"{path / RECORD} is damaged: {error}. To make it again from the fits, repeat the `sae fit` command "
        "with this folder as --out."
    )


def _upgraded(stored: dict[str, Any]) -> dict[str, Any]:
    """With what versions 1.0 and 1.1 did not write."""
    record: dict[str, Any] = {
        "error": "",
        "seconds": 0.0,
        "versions": {},
        "auto": "",
        "earlier": [],
        "after": None,
    } | stored
    record["input"] = {"sha256": "", "rows": 0, "predictors": [], "edits": []} | stored["input"]
    record["input"] = {"measure": COUNT, "per": None, "levels": [REGION]} | record["input"]
    asked = [
        "auto" if record["auto"].startswith(f"auto chose {name}.") else name
        for name in stored["settings"]["models"]
    ]
    return {
        "final": {},
        "labels": {},
        "asked": asked,
        "line": [record["after"]] if record["after"] else [],
    } | record


def first_release_mapping(survey: Survey) -> ReadOptions:
    """The first release kept no mapping, but it kept the columns, and noted each option that took effect."""
    said = "\n".join(survey.notes)
    level = re.search(r"^Margins of error were read as ([\d.]+)% margins", said, re.MULTILINE)
    sheet = re.search(r'^Read sheet "(.*?)", of ', said, re.MULTILINE)
    totals = {"Left out as totals:": "drop", "Read as totals, not domains:": "use"}
    covariates = [
        one.name + (":count" if one.per_offset else "") + ("" if one.logged else ":unlogged")
        for one in survey.predictors
    ]
    return ReadOptions(
        columns={role: names.split(" + ") for role, names in survey.columns.items()},
        covariates=None if covariates == [DEFAULT] else covariates,
        moe_level=float(level[1]) / 100 if level else None,
        thousands=re.findall(r"^The (estimate|offset).* being given in thousands", said, re.MULTILINE),
        sheet=sheet[1] if sheet else None,
        totals=next((choice for note, choice in totals.items() if note in said), None),
        measure=survey.measure.kind,
        per=survey.measure.per,
    )
