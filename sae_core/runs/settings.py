"""What a user chooses about a run. NumPy is not imported, so that `sae --help` stays quick."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

from sae_core.errors import InputError
from sae_core.measures import COUNT
from sae_core.models.options import ModelOptions
from sae_core.models.registry import choose_model, get_model
from sae_core.sampling.engines import DEFAULT_ENGINE
from sae_core.sampling.settings import SamplerSettings

if TYPE_CHECKING:
    from sae_core.survey.types import Survey

AUTO = "auto"


class Control(NamedTuple):
    """A published figure, on the input's scale, and the row of its file."""

    row: int
    industry: str
    period: str
    level: str
    domain: str
    estimate: float


@dataclass(frozen=True)
class Controls:
    name: str
    sha256: str
    rows: tuple[Control, ...] = field(repr=False)


@dataclass(frozen=True)
class Neighbours:
    name: str
    sha256: str
    """Of their file; empty where they come from the map."""
    pairs: tuple[tuple[str, str], ...] = field(repr=False)
    """Domains as the survey names them, each pair once."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class RunSettings:
    """The choices that decide a run's estimates. Where it runs, and on how many cores, are not among them."""

    models: tuple[str, ...] = ("cs",)
    seed: int = 1
    options: ModelOptions = field(default_factory=ModelOptions)
    sampler: SamplerSettings = field(default_factory=SamplerSettings)
    engine: str = DEFAULT_ENGINE
    auto: str = field(default="", compare=False)
    """Which model `auto` chose and why, where it was asked for."""
    all_industries: str | None = None
    """The label of the total over industries. Neither it nor the controls have any effect on a fit."""
    controls: Controls | None = None
    neighbours: Neighbours | None = None

    def __post_init__(self) -> None:
        if not self.models:
            raise InputError("model is empty, but must name at least one model.")
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"seed is {self.seed!r}, but must be a whole number, 0 or more.")
        label = self.all_industries
        if label is not None and not (isinstance(label, str) and label.strip()):
            raise InputError(f'all_industries is {label!r}, but must be a label, such as "Total".')
        object.__setattr__(self, "all_industries", label and " ".join(label.split()))
        object.__setattr__(self, "seed", int(self.seed))
        object.__setattr__(self, "models", tuple(dict.fromkeys(self.models)))

    def overridden(self, **changes: Any) -> RunSettings:
        """These settings under the changes that are not None, each named as a field here or of a part."""
        given = {name: value for name, value in changes.items() if value is not None}
        for part in ("options", "sampler"):
            held = getattr(self, part)
            own = {name: given.pop(name) for name in held.__dataclass_fields__ if name in given}
            given[part] = replace(held, **own)
        return replace(self, **given, auto="" if "models" in given else self.auto)

    def resolved(self, survey: Survey) -> RunSettings:
        """With the model that `auto` stands for in its place."""
        if survey.table.empty:
            raise InputError(f"{survey.name} has no rows to fit.")
        if AUTO not in self.models:
            return self
        chosen, reason = choose_model(survey)
        models = tuple(chosen if name == AUTO else name for name in self.models)
        return replace(self, models=models, auto=f"auto chose {chosen}. {reason}")

    def to_record(self) -> dict[str, Any]:
        """The entries of run.json that hold them."""
        settings = {"models": list(self.models), **asdict(self.options), **asdict(self.sampler)}
        record = {"settings": settings, "seed": self.seed, "engine": self.engine, "auto": self.auto}
        if self.all_industries:
            settings["all_industries"] = self.all_industries
        if self.controls:
            settings["controls"] = self.controls.name
            rows = [row._asdict() for row in self.controls.rows]
            record["controls"] = {"sha256": self.controls.sha256, "rows": rows}
        if self.neighbours:
            settings["neighbours"] = self.neighbours.name
            record["neighbours"] = {
                "sha256": self.neighbours.sha256,
                "pairs": [list(pair) for pair in self.neighbours.pairs],
                "warnings": list(self.neighbours.warnings),
            }
        return record

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> RunSettings:
        settings = record["settings"]
        options, sampler = (
            {name: settings[name] for name in kind.__dataclass_fields__ if name in settings}
            for kind in (ModelOptions, SamplerSettings)
        )
        controls = None
        if stored := record.get("controls"):
            rows = tuple(Control(**row) for row in stored["rows"])
            controls = Controls(settings["controls"], stored["sha256"], rows)
        neighbours = None
        if stored := record.get("neighbours"):
            pairs = tuple((one, other) for one, other in stored["pairs"])
            neighbours = Neighbours(
                settings["neighbours"], stored["sha256"], pairs, tuple(stored["warnings"])
            )
        return cls(
            tuple(settings["models"]),
            record["seed"],
            ModelOptions(**options),
            SamplerSettings(**sampler),
            record["engine"],
            record.get("auto", ""),
            all_industries=settings.get("all_industries"),
            controls=controls,
            neighbours=neighbours,
        )


def default_model(survey: Survey) -> str:
    """Counts keep the paper's model, so that a command that names none gives what it always has."""
    return "cs" if survey.measure.kind == COUNT else AUTO


def unused_options(settings: RunSettings) -> list[str]:
    """A warning for each option that was set, but that some of the models take no notice of."""
    models, warnings = list(map(get_model, settings.models)), []
    deaf = [model.label for model in models if not model.uses_phi_scale]
    if deaf and settings.options.phi_scale != ModelOptions.phi_scale:
        warnings.append(f"--phi-scale is ignored by {', '.join(deaf)}: it sets the prior on phi in CS alone.")
    deaf = [model.label for model in models if not model.uses_neighbours]
    if deaf and settings.neighbours:
        warnings.append(
            f"--neighbours is ignored by {', '.join(deaf)}: only CS+ and MV+ have spatial effects."
        )
    return warnings
