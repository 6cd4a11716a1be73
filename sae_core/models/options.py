"""The user's choices about a model."""

from dataclasses import dataclass

from sae_core.errors import InputError

BENCHMARKS = ("fit", "none", "exact")


@dataclass(frozen=True)
class ModelOptions:
    """The choices that change the posterior, or what is reported from it."""

    intercept: bool = True
    phi_scale: float = 0.1
    benchmark: str | None = None
    """One of BENCHMARKS; None takes each model's default."""

    def __post_init__(self) -> None:
        if not 0 < self.phi_scale < float("inf"):
            raise InputError(f"phi_scale is {self.phi_scale}, but must be a number above zero.")
        if self.benchmark not in (None, *BENCHMARKS):
            raise InputError(f"benchmark is {self.benchmark!r}, but must be one of {', '.join(BENCHMARKS)}.")
