"""What an estimate is (a count, a share or a mean): its bounds, how its totals form, and how it is shown.

A *value* is on the scale of the input, which results keep. An *amount* is the same figure on the scale
that adds up over areas. A *rate* is the figure that can be compared between areas of different sizes.
"""

from dataclasses import dataclass
from numbers import Real
from statistics import NormalDist
from typing import Any

from sae_core.errors import InputError

COUNT, SHARE, MEAN = MEASURES = ("count", "share", "mean")

INTERVAL_LEVEL = 0.9
"""Of every interval that is reported. It is the custom of the US statistical agencies."""
INTERVAL_QUANTILES = (0.05, 0.95)
INTERVAL_Z = NormalDist().inv_cdf(INTERVAL_QUANTILES[1])

Figures = Any
"""A number, an array or a pandas column. NumPy is not imported, so that `sae --help` stays quick."""


@dataclass(frozen=True)
class Measure:
    kind: str = COUNT
    per: float | None = None
    """A count or share is given per this much of the offset: 1 for a proportion, 100 for a percentage."""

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
