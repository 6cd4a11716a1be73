"""The choices that respondent records leave open. Saved as JSON, they are a mapping."""

import dataclasses
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from os import PathLike
from typing import Any

from sae_core.errors import InputError
from sae_core.survey.options import FORMAT, ReadOptions, check_choices, from_record, mapping_text
from sae_core.survey.wording import listed, quoted

CHOICES = {
    "replicate_method": ("jackknife", "brr", "fay", "sdr", "bootstrap"),
    "replicate_centre": ("mean", "estimate"),
    "lone_clusters": ("adjust", "average", "certainty"),
    "variance": ("taylor", "paper"),
}


@dataclass(frozen=True)
class Estimator:
    """None leaves a choice to the reader. `direct` says what each one means."""

    yes: Sequence[str] = ()
    missing: Sequence[str] = ()
    variance: str | None = None
    lone_clusters: str | None = None
    replicate_weights: str | None = None
    replicate_method: str | None = None
    replicate_scale: Sequence[float] = ()
    replicate_centre: str | None = None
    fay: float | None = None

    def __post_init__(self) -> None:
        for name in ("yes", "missing"):
            object.__setattr__(self, name, tuple(map(str, _several(getattr(self, name)))))
        if isinstance(self.replicate_weights, list | tuple):
            object.__setattr__(self, "replicate_weights", ",".join(self.replicate_weights))
        check_choices(self, CHOICES)
        scales = _several(self.replicate_scale)
        for scale in scales:
            if not isinstance(scale, Real) or not 0 <= float(scale) < math.inf:
                raise InputError(f"replicate_scale is {quoted(scale)}, but must be a number, zero or more.")
        object.__setattr__(self, "replicate_scale", tuple(map(float, scales)))
        if self.fay is not None and not (isinstance(self.fay, Real) and 0 <= self.fay < 1):
            raise InputError(f"fay is {quoted(self.fay)}, but must be from 0 to below 1, such as 0.5.")

    def overridden(self, **changes: Any) -> "Estimator":
        return dataclasses.replace(self, **{name: new for name, new in changes.items() if new is not None})

    def check(self) -> None:
        """Refuse choices that do not go together. A form may hold them while it is being filled in."""
        method = self.replicate_method
        if self.replicate_weights and not method:
            raise InputError(
                "Replicate weights need their method (--replicate-method), which the survey's documentation "
                f"gives: {listed(CHOICES['replicate_method'], last='or')}."
            )
        settings = method or self.replicate_scale or self.replicate_centre or self.fay is not None
        if settings and not self.replicate_weights:
            raise InputError("Name the columns of replicate weights (--replicate-weights PATTERN).")
        if self.replicate_weights and self.variance:
            raise InputError(f"Choose either replicate weights or --variance {self.variance}.")
        if self.fay is not None and method != "fay":
            raise InputError(f"--fay applies to the method fay, but the method is {method}.")
        if self.fay is not None and self.replicate_scale:
            raise InputError("Choose either --fay or --replicate-scale: the first only sets the second.")


@dataclass(frozen=True)
class Choices:
    """All that `sae direct` is told besides its files."""

    units: ReadOptions = field(default_factory=ReadOptions)
    frame: ReadOptions = field(default_factory=ReadOptions)
    estimator: Estimator = field(default_factory=Estimator)

    def __post_init__(self) -> None:
        columns = {
            "count" if role == "outcome" else role: names for role, names in self.units.columns.items()
        }
        object.__setattr__(self, "units", dataclasses.replace(self.units, columns=columns))

    def to_json(self) -> str:
        record = {name: json.loads(getattr(self, name).to_json()) for name in ("units", "frame")}
        return json.dumps({"format": FORMAT, **record, "estimator": vars(self.estimator)}, indent=2) + "\n"

    @classmethod
    def from_json(cls, text: str | bytes, source: str) -> "Choices":
        def make(record: dict[str, Any]) -> "Choices":
            units, frame = (
                ReadOptions.from_json(json.dumps(record[one]), source) for one in ("units", "frame")
            )
            return cls(units, frame, Estimator(**record["estimator"]))

        return from_record(make, text, source, "a mapping for respondent records")

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Choices":
        return cls.from_json(mapping_text(path), str(path))


def _several(value: object) -> list:
    if value is None:
        return []
    return list(value) if hasattr(value, "__iter__") and not isinstance(value, str) else [value]
