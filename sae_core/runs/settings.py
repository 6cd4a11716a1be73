"""The choices that decide a run's estimates. Where it runs, and on how many cores, are not among them."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from numbers import Integral
from typing import Any

from sae_core.engines import DEFAULT_ENGINE
from sae_core.errors import InputError
from sae_core.models.types import ModelOptions, SamplerSettings


@dataclass(frozen=True)
class RunSettings:
    models: tuple[str, ...] = ("cs",)
    seed: int = 1
    options: ModelOptions = field(default_factory=ModelOptions)
    sampler: SamplerSettings = field(default_factory=SamplerSettings)
    engine: str = DEFAULT_ENGINE

    def __post_init__(self) -> None:
        if not self.models:
            raise InputError("model is empty, but must name at least one model.")
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"seed is {self.seed!r}, but must be a whole number, 0 or more.")
        object.__setattr__(self, "seed", int(self.seed))
        object.__setattr__(self, "models", tuple(dict.fromkeys(self.models)))

    def to_record(self) -> dict[str, Any]:
        """The entries of run.json that hold them."""
        settings = {"models": list(self.models), **asdict(self.options), **asdict(self.sampler)}
        return {"settings": settings, "seed": self.seed, "engine": self.engine}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "RunSettings":
        settings = record["settings"]
        options, sampler = (
            {name: settings[name] for name in kind.__dataclass_fields__ if name in settings}
            for kind in (ModelOptions, SamplerSettings)
        )
        return cls(
            tuple(settings["models"]),
            record["seed"],
            ModelOptions(**options),
            SamplerSettings(**sampler),
            record["engine"],
        )
