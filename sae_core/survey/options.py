"""How to read a table. Saved as JSON, the options are a mapping that can be used again."""

import codecs
import dataclasses
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from sae_core.errors import InputError
from sae_core.measures import COUNT, MEAN, MEASURES, Measure
from sae_core.survey.wording import listed, quoted

Made = TypeVar("Made")
FORMAT = 1
CHOICES = {
    "decimal": ("point", "comma"),
    "date_order": ("mdy", "dmy"),
    "totals": ("use", "drop", "domains"),
    "measure": MEASURES,
    "absent": ("impute", "omit"),
    "gather": ("period", "item"),
    "thousands": ("estimate", "offset", "none"),
}


@dataclass(frozen=True)
class ReadOptions:
    """Everything that a table cannot say for itself. None leaves a choice to the reader."""

    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The columns of each role. An empty list leaves the role unused, and unguessed."""
    covariates: Sequence[str] | None = None
    moe_level: float | None = None
    thousands: Sequence[str] = ()
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    totals: str | None = None
    measure: str | None = None
    per: float | None = None
    absent: str | None = None
    where: Sequence[str] = ()
    """Conditions, each COLUMN=VALUE or COLUMN!=VALUE."""
    spread: Sequence[str] = ()
    join: Sequence[str] = ()
    """The files to be joined. The caller loads them, so that a mapping alone never opens a file."""
    levels: Sequence[str] = ()
    """The columns of the levels above the domains, from the smallest up. They take the place of region."""
    missing: Sequence[str] = ()
    gather: Sequence[str] = ()
    covariate_se: Sequence[str] = ()
    """Each is PREDICTOR=COLUMN."""

    def __post_init__(self) -> None:
        if not isinstance(self.columns, Mapping):
            raise InputError(f"columns is {quoted(self.columns)}, but must give a column for each role.")
        columns = {str(role).strip().lower(): _names(names) for role, names in self.columns.items()}
        object.__setattr__(self, "columns", columns)
        for name in ("thousands", "where", "spread", "join", "levels", "missing", "gather", "covariate_se"):
            object.__setattr__(self, name, _names(getattr(self, name)))
        for name, form in (("where", "COLUMN=VALUE or COLUMN!=VALUE"), ("covariate_se", "NAME=COLUMN")):
            for text in (text for text in getattr(self, name) if "=" not in text[1:]):
                raise InputError(f"{name} is {quoted(text)}, but must be {form}.")
        if self.covariates is not None:
            object.__setattr__(self, "covariates", _names(self.covariates))
        level = self.moe_level
        if level is not None and not (isinstance(level, float | int) and 0.5 <= level < 1):
            raise InputError(f"moe_level is {level}, but must be from 0.5 to below 1, such as 0.95.")
        check_choices(self, CHOICES)
        object.__setattr__(self, "per", self.declared_measure.per)
        try:
            codecs.lookup(self.encoding or "utf-8")
            "a".encode(self.encoding or "utf-8")
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"encoding is {quoted(self.encoding)}, but must name one, such as utf-8 or cp1252."
            ) from None

    @property
    def declared_measure(self) -> Measure:
        return Measure(self.measure or COUNT, self.per)

    def overridden(self, **changes: Any) -> "ReadOptions":
        """These options under the changes that are not None. Columns are replaced role by role."""
        given = {name: value for name, value in changes.items() if value is not None}
        for name in ("missing", "gather", "covariate_se"):
            if _names(given.get(name)) == ("none",):  # drops what a mapping or an earlier run had
                given[name] = ()
        if given.get("measure") == MEAN:
            given.setdefault("per", None)
        return self.changed(**given)

    def changed(self, **changes: Any) -> "ReadOptions":
        """As `overridden`, but None clears an option."""
        changed = dataclasses.replace(self, **changes)
        return dataclasses.replace(changed, columns={**self.columns, **changed.columns})

    def to_json(self) -> str:
        return json.dumps({"format": FORMAT, **dataclasses.asdict(self)}, indent=2) + "\n"

    @classmethod
    def from_json(cls, text: str | bytes, source: str) -> "ReadOptions":
        return from_record(lambda record: cls(**record), text, source, "a saved mapping")


def from_record(make: Callable[[dict[str, Any]], Made], text: str | bytes, source: str, what: str) -> Made:
    try:
        record = dict(json.loads(text))
        record.pop("name", None)  # what the dashboard lists it under
        if (version := record.pop("format")) > FORMAT:
            raise InputError(f"It has format {version}, from a later version of SAE Counts.")
        return make(record)
    except InputError as error:
        raise InputError(f"{source}: this mapping cannot be used. {error}") from error
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{source}: this is not {what} ({error}).") from error


def mapping_text(path: str | PathLike[str]) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: the mapping cannot be opened ({error.strerror}).") from error


def load_mapping(path: str | PathLike[str]) -> ReadOptions:
    """A file to be joined is looked for in the current folder, and then beside the mapping."""
    options = ReadOptions.from_json(mapping_text(path), str(path))
    beside = {name: Path(path).parent / name for name in options.join}
    join = [name if Path(name).exists() or not file.exists() else str(file) for name, file in beside.items()]
    return dataclasses.replace(options, join=join)


def check_choices(options: object, choices: Mapping[str, Sequence[str]]) -> None:
    for name, allowed in choices.items():
        for value in (value for value in _names(getattr(options, name)) if value not in allowed):
            raise InputError(f"{name} is {quoted(value)}, but must be {listed(allowed, last='or')}.")


def _names(names: object) -> tuple[str, ...]:
    if isinstance(names, Mapping):
        return tuple(f"{name}={one}" for name, values in names.items() for one in _names(values))
    several = names if isinstance(names, list | tuple) else [names]
    return tuple(dict.fromkeys(str(name) for name in several if name is not None and name != ""))
