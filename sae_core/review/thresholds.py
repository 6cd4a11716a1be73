"""What a cell is flagged by, and the agencies' presets."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from sae_core.errors import InputError


def _threshold(default: float, label: str, above: float = 0.0) -> Any:
    return field(default=default, metadata={"label": label, "above": above})


@dataclass(frozen=True)
class Thresholds:
    """CVs are fractions, distances are in standard errors, and factors apply both up and down."""

    caution_cv: float = _threshold(0.165, "Caution above a CV of")
    suppress_cv: float = _threshold(0.333, "Unreliable above a CV of")
    far: float = _threshold(4.0, "Far from direct, in standard errors")
    jump: float = _threshold(4.0, "Unusual jump, in standard deviations")
    suspect_factor: float = _threshold(10.0, "Suspect estimate, times its neighbours", above=1)
    offset_factor: float = _threshold(3.0, "Suspect offset, times its neighbours", above=1)
    suspect_distance: float = _threshold(5.0, "Suspect input, in standard deviations")
    respondents: float = _threshold(100.0, "Direct would do, respondents")
    collapse_factor: float = _threshold(10.0, "Collapsed, times below its yardsticks", above=1)
    outside_factor: float = _threshold(2.0, "Outside the sample, times its range", above=1)
    overruled: float = _threshold(3.0, "Overruled, in direct standard errors")
    tiny_error_factor: float = _threshold(5.0, "Tiny variance, times below the usual error", above=1)

    def __post_init__(self) -> None:
        for entry in fields(self):
            value, above = getattr(self, entry.name), entry.metadata["above"]
            if not above < value < math.inf:
                raise InputError(f"{entry.name} is {value:g}, but must be a number above {above:g}.")
        if self.caution_cv > self.suppress_cv:
            raise InputError(f"caution_cv is {self.caution_cv:.1%}, but must not be above suppress_cv.")

    def text(self, name: str) -> str:
        """One threshold, as `read_thresholds` reads it."""
        value = getattr(self, name)
        return f"{100 * value:g}%" if name.endswith("_cv") else f"{value:g}"


LABELS = {entry.name: entry.metadata["label"] for entry in fields(Thresholds)}
PRESETS = {"statcan": Thresholds(), "census": Thresholds(caution_cv=0.30, suppress_cv=0.61)}
PRESET_LABELS = {"statcan": "Statistics Canada", "census": "Adapted from US Census"}
DEFAULT_PRESET = "statcan"


def read_thresholds(preset: str, typed: Mapping[str, str | float]) -> Thresholds:
    """A preset with some thresholds as typed: a number or, for a CV, a percentage with its sign."""
    if preset not in PRESETS:
        raise InputError(f"preset is {preset!r}, but must be one of {', '.join(PRESETS)}.")
    values = {}
    for name, text in zip(typed, map(str, typed.values()), strict=True):
        if name not in LABELS:
            raise InputError(f"There is no threshold called {name!r}. Choose from {', '.join(LABELS)}.")
        is_cv, percent = name.endswith("_cv"), text.strip().endswith("%")
        try:
            values[name] = float(text.strip()[:-1]) / 100 if is_cv and percent else float(text)
        except ValueError:
            raise InputError(f"{name} is {text!r}, but must be a number.") from None
        if is_cv and not percent and values[name] > 2:
            raise InputError(f"{name} is {text}, but a CV is a fraction. For a percentage, write {text}%.")
    return replace(PRESETS[preset], **values)
