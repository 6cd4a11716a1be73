"""The user's choices about a model."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sae_core.errors import InputError
from sae_core.models.priors import PRIORS

BENCHMARKS = ("fit", "none", "exact")
VARIANCES = ("reported", "smoothed")

Priors = tuple[tuple[str, float, float], ...]
"""The name, centre and spread of each prior that the user replaced, in order of name."""


@dataclass(frozen=True)
class ModelOptions:
    """The choices that change the posterior, or what is reported from it."""

    intercept: bool = True
    phi_scale: float = 0.1
    benchmark: str | None = None
    """One of BENCHMARKS; None takes each model's default."""
    size: bool | None = None
    """False leaves the area's size out of the regression of CS+ and MV+, which otherwise have it."""
    priors: Priors | None = None
    """For CS+ and MV+. It may be given in any form that `parse_priors` takes."""
    variances: str | None = None
    """For Fay-Herriot: one of VARIANCES; None takes its default."""

    def __post_init__(self) -> None:
        if not 0 < self.phi_scale < float("inf"):
            raise InputError(f"phi_scale is {self.phi_scale}, but must be a number above zero.")
        if self.benchmark not in (None, *BENCHMARKS):
            raise InputError(f"benchmark is {self.benchmark!r}, but must be one of {', '.join(BENCHMARKS)}.")
        if self.variances not in (None, *VARIANCES):
            raise InputError(f"variances is {self.variances!r}, but must be one of {', '.join(VARIANCES)}.")
        object.__setattr__(self, "priors", parse_priors(self.priors) or None)


def parse_priors(given: str | Mapping[str, Any] | Iterable[str | Sequence[Any]] | None) -> Priors:
    """From texts `NAME=CENTRE,SPREAD`, a mapping of names to pairs, or triples. A name's last value holds."""
    if isinstance(given, str):
        given = [given]
    if isinstance(given, Mapping):
        given = [
            (name, *pair) if isinstance(pair, list | tuple) else f"{name}={pair}"
            for name, pair in given.items()
        ]
    found = {}
    for one in given or ():
        name, *figures = one.replace("=", ",", 1).split(",") if isinstance(one, str) else list(one)
        name = str(name).strip().replace("-", "_")
        if name not in PRIORS:
            raise InputError(f"There is no prior named {name!r}. The names are {', '.join(PRIORS)}.")
        found[name] = (name, *_centre_and_spread(name, figures))
    return tuple(found[name] for name in sorted(found))


def _centre_and_spread(name: str, figures: Sequence[Any]) -> tuple[float, float]:
    usual = PRIORS[name]
    try:
        centre, spread = map(float, figures)
    except (TypeError, ValueError):
        raise InputError(
            f"The prior {name} needs a centre and a spread, as in {name}={usual.centre:g},{usual.spread:g}."
        ) from None
    if (
        problem := usual.objection(centre, spread)
        if math.isfinite(centre + spread)
        else "both must be numbers"
    ):
        raise InputError(
            f"The prior {name} has the centre {centre:g} and the spread {spread:g}, but {problem}."
        )
    return centre, spread
