"""A graded check, and the limits it is graded by."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from scipy import special

GRADES = ("fail", "warn", "pass", "skipped")
"""Worst first."""

WARN_CHANCE = 0.01
FAIL_CHANCE = 0.0001


class Limits(NamedTuple):
    """A figure beyond `warn` warns, and one beyond `fail` fails."""

    warn: float
    fail: float
    low_is_bad: bool = False

    def allowing_chance(self, critical: Callable[[float], float]) -> "Limits":
        """Limits widened to the figure that chance alone exceeds once in 100 times, and once in 10,000.

        With thousands of cells a test rejects every model, and with a dozen any figure is noise. So a check
        speaks only when its figure is both large and unlikely. `critical` maps a tail probability to a
        figure.
        """
        wider = min if self.low_is_bad else max
        warn, fail = wider(self.warn, critical(WARN_CHANCE)), wider(self.fail, critical(FAIL_CHANCE))
        return Limits(float(warn), float(fail), self.low_is_bad)

    def for_largest_of(self, count: int) -> "Limits":
        """`allowing_chance`, for the largest of so many distances in standard errors."""
        return self.allowing_chance(lambda chance: -special.ndtri(chance / 2 / count))

    def grade(self, figure: float) -> str:
        """A figure that could not be computed fails."""
        sign = -1 if self.low_is_bad else 1
        if math.isnan(figure) or sign * figure > sign * self.fail:
            return "fail"
        return "warn" if sign * figure > sign * self.warn else "pass"


@dataclass(frozen=True)
class Check:
    """What one check found."""

    check: str
    grade: str
    figure: float
    finding: str
    """The figure, in words."""
    threshold: str = ""
    advice: str = ""
    shown: str = ""
    """The figure alone, in the format of its threshold."""
    guarded: str = ""
    """The finding without its estimates, if it gives any, for when a cell is suppressed."""


def graded(
    check: str, figure: float, limits: Limits, form: str, finding: str, advice: str, guarded: str = ""
) -> Check:
    """Grade a figure. `form` is the format in which its limits are printed."""
    side = "below" if limits.low_is_bad else "above"
    steps = (
        [("warn", limits.warn), ("fail", limits.fail)]
        if limits.warn != limits.fail
        else [("fail", limits.fail)]
    )
    threshold = ", ".join(f"{grade} {side} {limit:{form}}" for grade, limit in steps if math.isfinite(limit))
    shown = f"{figure:{form}}" if math.isfinite(figure) else ""
    return Check(check, limits.grade(figure), float(figure), finding, threshold, advice, shown, guarded)


def skipped(check: str, reason: str) -> Check:
    """A check that has nothing to look at, which is not the same as passing it."""
    return Check(check, "skipped", math.nan, reason)
