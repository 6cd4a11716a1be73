"""How to read a table. Saved as JSON, the options are a mapping that can be used again."""

import codecs
import dataclasses
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from sae_core.errors import InputError
from sae_core.survey.wording import listed, quoted

FORMAT = 1
CHOICES = {
    "decimal": ("point", "comma"),
    "date_order": ("mdy", "dmy"),
    "totals": ("use", "drop", "domains"),
}


@dataclass(frozen=True)
class ReadOptions:
    """Everything that a table cannot say for itself. None leaves a choice to the reader."""

    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The columns of each role. An empty list leaves the role unused, and unguessed."""
    covariates: Sequence[str] | None = None
    moe_level: float = 0.9
    thousands: Sequence[str] = ()
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    totals: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.columns, Mapping):
            raise InputError(f"columns is {quoted(self.columns)}, but must give a column for each role.")
        columns = {str(role).strip().lower(): _names(names) for role, names in self.columns.items()}
        object.__setattr__(self, "columns", columns)
        object.__setattr__(self, "thousands", _names(self.thousands))
        if self.covariates is not None:
            object.__setattr__(self, "covariates", _names(self.covariates))
        if not isinstance(self.moe_level, float | int) or not 0.5 <= self.moe_level < 1:
            raise InputError(f"moe_level is {self.moe_level}, but must be from 0.5 to below 1, such as 0.95.")
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(f"{name} is {quoted(value)}, but must be {listed(choices, last='or')}.")
        try:
            codecs.lookup(self.encoding or "utf-8")
            "a".encode(self.encoding or "utf-8")
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"encoding is {quoted(self.encoding)}, but must name one, such as utf-8 or cp1252."
            ) from None

    def overridden(self, **changes: Any) -> "ReadOptions":
        """These options under the changes that are not None. Columns are replaced role by role."""
        given = {name: value for name, value in changes.items() if value is not None}
        changed = dataclasses.replace(self, **given)
        return dataclasses.replace(changed, columns={**self.columns, **changed.columns})

    def to_json(self) -> str:
        return json.dumps({"format": FORMAT, **dataclasses.asdict(self)}, indent=2) + "\n"

    @classmethod
    def from_json(cls, text: str | bytes, source: str) -> "ReadOptions":
        try:
            record = dict(json.loads(text))
            record.pop("name", None)  # what the dashboard lists it under
            if (version := record.pop("format")) > FORMAT:
                raise InputError(f"It has format {version}, from a later version of SAE Counts.")
            return cls(**record)
        except InputError as error:
            raise InputError(f"{source}: this mapping cannot be used. {error}") from error
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{source}: this is not a saved mapping ({error}).") from error


def load_mapping(path: str | PathLike[str]) -> ReadOptions:
    try:
        return ReadOptions.from_json(Path(path).read_bytes(), str(path))
    except OSError as error:
        raise InputError(f"{path}: the mapping cannot be opened ({error.strerror}).") from error


def _names(names: object) -> tuple[str, ...]:
    several = names if isinstance(names, list | tuple) else [names]
    return tuple(dict.fromkeys(str(name) for name in several if name is not None and name != ""))
