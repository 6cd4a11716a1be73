"""Counts shown as levels or as rates."""

from dataclasses import dataclass
from statistics import NormalDist

import pandas as pd

Z90 = NormalDist().inv_cdf(0.95)

_COUNTS = (
    "estimate", "lower", "upper", "direct", "direct_lower", "direct_upper",
    "regression", "synthetic", "truth",
)  # fmt: skip
_ERRORS = {"se": "estimate", "direct_se": "direct"}


@dataclass(frozen=True)
class Measure:
    """A scale for a count y in an area of size X."""

    name: str
    label: str
    definition: str
    is_rate: bool = False
    count_in_base: bool = False
    """Whether the rate is y / (X + y), as BLS defines the job openings rate, rather than y / X."""


LEVEL = Measure("level", "Level", "Level (count)")
RATE = Measure("rate", "Rate", "Rate: count ÷ offset", is_rate=True)
OPENINGS_RATE = Measure(
    "openings-rate",
    "Openings rate",
    "Openings rate: count ÷ (offset + count)",
    is_rate=True,
    count_in_base=True,
)
MEASURES = {measure.name: measure for measure in (LEVEL, RATE, OPENINGS_RATE)}


def on_scale(cells: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    """Cells with their counts on a measure's scale, and 90% limits for the direct estimate.

    Both rates rise with the count, so limits carry over exactly. Standard errors use the delta method.
    """
    margin = Z90 * cells["direct_se"]
    cells = cells.assign(
        direct_lower=(cells["direct"] - margin).clip(lower=0),
        direct_upper=cells["direct"] + margin,
        measure=measure.definition,
    )
    if not measure.is_rate:
        return cells

    def base(count: str) -> pd.Series:
        return cells["offset"] + cells[count] if measure.count_in_base else cells["offset"]

    rates = {name: cells[name] / base(name) for name in _COUNTS if name in cells}
    errors = {name: cells[name] * cells["offset"] / base(count) ** 2 for name, count in _ERRORS.items()}
    return cells.drop(columns="sampling_variance", errors="ignore").assign(**rates, **errors)


def with_cvs(cells: pd.DataFrame) -> pd.DataFrame:
    """Cells with the coefficients of variation of their counts. A zero count or variance has none."""
    return cells.assign(
        cv=cells["se"] / cells["estimate"].where(cells["estimate"] > 0),
        direct_cv=cells["direct_se"].mask(cells["status"] == "no_variance")
        / cells["direct"].where(cells["direct"] > 0),
    )
