"""One edit to one cell."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

CORRECT, EXCLUDE, UNDO = ACTIONS = ("correct", "exclude", "undo")
FOLLOW = "follow"
"""What happens to a direct total that held an edited figure. Nobody asks for it."""
APPLIED, STALE, ABSENT = "applied", "stale", "absent"

FIGURES = {"estimate": "estimate", "se": "standard error", "n": "respondents", "offset": "offset"}
Figures = Mapping[str, float | None]
"""Some of FIGURES, on the scale of the results. None is a blank."""

_SAME = 1e-9


@dataclass(frozen=True)
class Edit:
    industry: str
    period: str
    level: str
    domain: str
    action: str
    note: str
    reviewer: str
    time: str
    id: str
    was: Figures
    """The cell as it was read, when the edit was made."""
    new: Figures = field(default_factory=dict)
    """What a correction gives. The other figures stay as they were read."""
    state: str = ""
    """In a survey: APPLIED; STALE, where the input is no longer `was`; or ABSENT, where it lacks the cell."""
    replaced: Mapping[str, Any] = field(default_factory=dict)
    """What stood in each column of the survey's table that it changed."""
    item: str = ""

    @property
    def cell(self) -> tuple[str, str, str, str]:
        return self.industry, self.period, self.level, self.domain

    @property
    def key(self) -> tuple[str, ...]:
        return self.item, *self.cell

    @property
    def place(self) -> str:
        return ", ".join(filter(None, [self.domain, self.period, self.item, self.industry]))

    @property
    def gist(self) -> dict[str, Any]:
        """All that makes two edits the same, and so not who made them or when."""
        cell = dict(zip(("industry", "period", "level", "domain"), self.cell, strict=True))
        cell |= {"item": self.item} if self.item else {}
        return {**cell, "action": self.action, **self.new, "note": self.note}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Edit":
        return cls(**{one.name: record[one.name] for one in dataclasses.fields(cls) if one.name in record})


def figures_of(row: Mapping[Any, Any]) -> dict[str, float | None]:
    """Of a row of a survey's table."""
    values = {name: row["variance"] ** 0.5 if name == "se" else row[name] for name in FIGURES}
    return {name: None if math.isnan(value) else float(value) for name, value in values.items()}


def differences(before: Figures, after: Figures) -> str:
    """Such as "estimate from 52,000 to 520"; empty where the figures are the same."""
    return ", ".join(
        f"{FIGURES[name]} from {in_full(before[name])} to {in_full(after[name])}"
        for name in FIGURES
        if name in after and not same(before[name], after[name])
    )


def same(one: float | None, other: float | None) -> bool:
    return one == other or (one is not None and other is not None and math.isclose(one, other, rel_tol=_SAME))


def in_full(value: float | None) -> str:
    """With enough digits to show a slip of the keys."""
    if value is None:
        return "blank"
    return f"{value:,.1f}".removesuffix(".0") if 1e4 <= abs(value) < 1e15 else f"{value:,.6g}"
