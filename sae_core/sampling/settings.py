"""How long the chains run, and when they have run long enough."""

from dataclasses import dataclass

from sae_core.errors import InputError

LEAST_ESS = 400
MOST_RHAT = 1.05
USUAL_RHAT = 1.01
SHARE_ABOVE_USUAL = 0.01
"""Among many cells some pass USUAL_RHAT by chance, so this share of them, rounded up, may."""
LEAST_SIDE_ESS = 100
"""For what is reported beside the estimates: parameters and sampling variances."""
MOST_DIVERGENT = 0.005


@dataclass(frozen=True)
class SamplerSettings:
    """The length of a fit's first attempt. None takes each model's default."""

    chains: int = 4
    warmup: int | None = None
    draws: int | None = None

    def __post_init__(self) -> None:
        for name, least in (("chains", 1), ("warmup", 1), ("draws", 4)):
            value = getattr(self, name)
            if value is not None and (not isinstance(value, int) or value < least):
                raise InputError(f"{name} is {value!r}, but must be a whole number, {least} or more.")
