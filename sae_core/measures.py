"""What an estimate is (a count, a share or a mean): its bounds, how its totals form, and how it is shown.

A *value* is on the scale of the input, which results keep. An *amount* is the same figure on the scale
that adds up over areas. A *rate* is the figure that can be compared between areas of different sizes.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from math import floor, isfinite, log10
from numbers import Real
from statistics import NormalDist, median
from typing import Any

from sae_core.errors import InputError

COUNT, SHARE, MEAN = MEASURES = ("count", "share", "mean")

INTERVAL_LEVEL = 0.9
"""Of every interval that is reported. It is the custom of the US statistical agencies."""
INTERVAL_QUANTILES = (0.05, 0.95)
INTERVAL_Z = NormalDist().inv_cdf(INTERVAL_QUANTILES[1])

Figures = Any
"""A number, an array or a pandas column. NumPy is not imported, so that `sae --help` stays quick."""

MISSING = "–"
"""What is printed in place of a figure that does not exist."""
_MOST_DECIMALS = 8


@dataclass(frozen=True)
class Measure:
    kind: str = COUNT
    per: float | None = None
    """A count or share is given per this much of the offset: 1 for a proportion, 100 for a percentage."""
    count_in_base: bool | None = field(default=None, compare=False, repr=False)
    """Whether a plain count's rate is the openings rate. With None, the reader has the choice."""

    def __post_init__(self) -> None:
        if self.kind not in MEASURES:
            raise InputError(f"measure is {self.kind!r}, but must be count, share or mean.")
        if self.per is None:
            return
        if not isinstance(self.per, Real) or not 0 < self.per < float("inf"):
            raise InputError(f"per is {self.per!r}, but must be a number above zero, such as 100.")
        if self.kind == MEAN:
            raise InputError("per applies to a count or a share, but the measure is mean.")
        object.__setattr__(self, "per", float(self.per))

    @property
    def adds_up(self) -> bool:
        """Whether a total is the sum of its parts' values. Otherwise it is their mean, weighted by offset."""
        return self.kind != MEAN and self.per is None

    @property
    def needs_offset(self) -> bool:
        """Without offsets, the other measures are fitted all the same, and have no totals."""
        return self.kind == COUNT or self.adds_up

    def amount(self, value: Figures, offset: Figures) -> Figures:
        """It is linear in `value`, so it converts standard errors too."""
        return value if self.adds_up else value * (offset / (self.per or 1.0))

    def value(self, amount: Figures, offset: Figures) -> Figures:
        return amount if self.adds_up else amount * ((self.per or 1.0) / offset)

    def rate(self, value: Figures, offset: Figures) -> Figures:
        """Per 1 of the offset, or on the scale of `per`. A mean is its own rate."""
        return value / offset if self.adds_up else value

    def bounds(self, offset: Figures) -> tuple[float, Figures]:
        """The least and the most that a value can be."""
        if self.kind == MEAN:
            return -float("inf"), float("inf")
        return 0.0, float("inf") if self.kind == COUNT else self.per or offset

    @property
    def noun(self) -> str:
        """What one value is called in a sentence."""
        if self.per is None:
            return self.kind
        return (
            "rate" if self.kind == COUNT else {1.0: "proportion", 100.0: "percentage"}.get(self.per, "rate")
        )

    @property
    def may_be_negative(self) -> bool:
        """If so, it has no CV, log scale, ratio or relative change: errors and differences stand in."""
        return self.kind == MEAN

    @property
    def scale(self) -> "Scale":
        """The input's own."""
        if self.adds_up:
            return Scale(self, "level", "Level", "Level (count)")
        label = self.noun.capitalize()
        definition = f"Rate per {self.per:,.10g}" if self.noun == "rate" and self.per != 1 else label
        return Scale(self, "level", label, definition)

    @property
    def rate_scale(self) -> "Scale":
        """The one on which areas of different sizes can be compared: that of `rate`."""
        if not self.adds_up:
            return self.scale
        if self.kind == SHARE:
            return Scale(self, "rate", "Share", "Share: count ÷ the whole")
        return (
            self._openings_rate if self.count_in_base else Scale(self, "rate", "Rate", "Rate: count ÷ offset")
        )

    @property
    def _openings_rate(self) -> "Scale":
        return Scale(self, "openings-rate", "Openings rate", "Openings rate: count ÷ (offset + count)")

    @property
    def scales(self) -> dict[str, "Scale"]:
        """Every scale that suits it, by name. The input's own is first."""
        scales = [self.scale, self.rate_scale]
        if self.adds_up and self.kind == COUNT and self.count_in_base is None:
            scales.append(self._openings_rate)
        return {scale.name: scale for scale in scales}


@dataclass(frozen=True)
class Scale:
    """One way to show a measure's values: as the input gave them, or divided by the offset."""

    measure: Measure
    name: str
    """As in links and options: level (the input's own scale), rate or openings-rate."""
    label: str
    definition: str

    @property
    def is_rate(self) -> bool:
        """Whether `convert` divides by the offset. The result is a fraction, printed as a percentage."""
        return self.name != "level"

    @property
    def count_in_base(self) -> bool:
        """Whether the rate is y / (X + y), as BLS defines the job openings rate, rather than y / X."""
        return self.name == "openings-rate"

    @property
    def is_comparable(self) -> bool:
        """Whether a small area's figure can be set beside a large one's."""
        return self.is_rate or not self.measure.adds_up

    @property
    def is_percent(self) -> bool:
        return self.is_rate or self.measure.noun == "percentage"

    @property
    def unit(self) -> str:
        """What follows a printed figure: "%", " per 100,000" or nothing."""
        if self.is_percent:
            return "%"
        return "" if self.measure.per in (None, 1) else f" per {self.measure.per:,.10g}"

    @property
    def change_unit(self) -> str:
        """What follows a printed difference or standard error: a percentage's is in points."""
        return " points" if self.is_percent else self.unit

    @property
    def ticks(self) -> dict[str, str]:
        """The format of a Plotly axis or colour bar."""
        if self.is_rate:
            return {"tickformat": ",.4~p"}
        return {"tickformat": ",.9~r"} | ({"ticksuffix": "%"} if self.is_percent else {})

    def convert(self, value: Figures, offset: Figures) -> Figures:
        """From the input's scale to this one. It rises with the value, so limits carry over exactly."""
        return value / (offset + value if self.count_in_base else offset) if self.is_rate else value

    def convert_error(self, error: Figures, value: Figures, offset: Figures) -> Figures:
        """The standard error of `convert(value, offset)`, by the delta method."""
        return error * offset / (offset + value) ** 2 if self.count_in_base else self.convert(error, offset)

    def decimals(self, values: Iterable[float], errors: Iterable[float] = ()) -> int:
        """For a column: three figures of a typical value, and more if a typical error would print as zero.

        A count has at most one. A rate's are those of its percentage.
        """
        values = [float(value) for value in values if isfinite(value)]
        if not self.is_comparable:
            return int(_decimals(values, 3) > 0 and any(value != round(value) for value in values))
        shown = 100 if self.is_rate else 1
        return max(_decimals(values, 3, shown), _decimals(errors, 1, shown))

    def text(self, value: float, decimals: int | None = None, *, unit: str | None = None) -> str:
        """A figure on this scale with its unit, or another `unit`. It is never "nan" or "inf"."""
        if not isfinite(value):
            return MISSING
        decimals = self.decimals([value]) if decimals is None else decimals
        number = f"{value * (100 if self.is_rate else 1):z,.{decimals}f}".replace("-", "−")
        return number + (self.unit if unit is None else unit)

    def interval_text(self, value: float, lower: float, upper: float) -> str:
        """A figure with its limits in brackets, where it has them."""
        if not upper > lower:
            return self.text(value)
        decimals = self.decimals([value or upper], [(upper - lower) / 4]) if self.is_comparable else None
        limits = (self.text(end, decimals, unit="%" * self.is_percent) for end in (lower, upper))
        return f"{self.text(value, decimals)} ({' to '.join(limits)})"

    def error_text(self, error: float, decimals: int | None = None) -> str:
        """A standard error, or the size of a difference."""
        return self.text(error, decimals, unit=self.change_unit)

    def change_text(self, difference: float, decimals: int | None = None) -> str:
        """A difference with its sign: +1,200 or −0.35 points."""
        number = self.text(abs(difference), decimals, unit="")
        if number == MISSING or not number.strip("0."):
            return MISSING if number == MISSING else "0"
        return f"{'−' if difference < 0 else '+'}{number}{self.change_unit}"


LEVEL, RATE, OPENINGS_RATE = Measure().scales.values()
"""The scales of a plain count."""

count_text = LEVEL.text
"""For anything counted, such as respondents: with separators, and a decimal only where it is small."""
percent_text = RATE.text
"""For any fraction, such as a CV: as a percentage of three figures."""


def _decimals(values: Iterable[float], figures: int, factor: float = 1) -> int:
    """Enough to show so many figures of the median size."""
    sizes = [abs(value) * factor for value in values if isfinite(value) and value]
    return min(max(figures - 1 - floor(log10(median(sizes))), 0), _MOST_DECIMALS) if sizes else 0
