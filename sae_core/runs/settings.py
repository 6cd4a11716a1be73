"""What a user chooses about a run. NumPy is not imported, so that `sae --help` stays quick."""

from __future__ import annotations

import json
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
    from sae_core.models.model import Model
    from sae_core.runs.record import Settings
    from sae_core.survey.types import Survey

AUTO = "auto"
NONE = "none"
"""As an option's value, it drops what an earlier run had."""
SPANS = ("sum", "mean")
_PARTS: dict[str, Any] = {"options": ModelOptions, "sampler": SamplerSettings}
_LISTS = ("identities", "ratios", "openings_items")
OPTIONS = (
    *(name for part in _PARTS.values() for name in part.__dataclass_fields__),
    "seed", "engine", "neighbours", "all_industries", "controls", "controls_span", "labels", *_LISTS,
    "revise",
)  # fmt: skip
"""Each is a keyword of `fit` and a flag of `sae fit`, is kept in run.json, and is inherited by `after`."""
_PARTLY_USED = {
    "phi_scale": ("uses_phi_scale", "--phi-scale is ignored by {}: it sets the prior on phi in CS alone."),
    "size": ("uses_priors", "--no-size is ignored by {}: only CS+ and MV+ have size in their regression."),
    "priors": ("uses_priors", "--prior is ignored by {}: it sets the priors of CS+ and MV+ alone."),
    "variances": ("uses_variances", "--variances is ignored by {}: it is for Fay-Herriot alone."),
}
"""The options that only some models take, with the attribute that says so."""


class Control(NamedTuple):
    """A published figure, on the input's scale, and the row of its file."""

    row: int
    industry: str
    period: str
    level: str
    domain: str
    estimate: float
    item: str = ""


@dataclass(frozen=True)
class Controls:
    name: str
    sha256: str
    rows: tuple[Control, ...] = field(repr=False)
    span: str = ""
    """Whether the control of a year is the sum or the mean of its months or quarters."""

    def __post_init__(self) -> None:
        if self.span not in ("", *SPANS):
            raise InputError(f"controls_span is {self.span!r}, but must be sum or mean.")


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
    asked: tuple[str, ...] = field(default=(), compare=False)
    """The models as they were asked for, before `auto` was resolved."""
    all_industries: str | None = None
    """The label of the total over industries. Neither it nor the controls have any effect on a fit."""
    controls: Controls | None = None
    neighbours: Neighbours | None = None
    labels: dict[str, str] = field(default_factory=dict, compare=False)
    """Those that the user gave."""
    identities: tuple[str, ...] = ()
    ratios: tuple[str, ...] = ()
    openings_items: tuple[str, ...] = ()
    """Those whose rate is count ÷ (offset + count)."""
    revise: int | str | None = None
    """How many of the newest periods may differ from the run before, or "all"."""

    def __post_init__(self) -> None:
        if not self.models:
            raise InputError("model is empty, but must name at least one model.")
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"seed is {self.seed!r}, but must be a whole number, 0 or more.")
        label = self.all_industries
        if label is not None and not (isinstance(label, str) and label.strip()):
            raise InputError(f'all_industries is {label!r}, but must be a label, such as "Total".')
        object.__setattr__(self, "all_industries", label and " ".join(label.split()))
        for name in _LISTS:
            texts = getattr(self, name) or ()
            texts = [texts] if isinstance(texts, str) else texts
            object.__setattr__(self, name, tuple(dict.fromkeys(" ".join(text.split()) for text in texts)))
        if self.revise not in (None, "all"):
            if not str(self.revise).isdigit():
                raise InputError(f"revise is {self.revise!r}, but must be a number of periods, or all.")
            object.__setattr__(self, "revise", int(str(self.revise)))
        object.__setattr__(self, "seed", int(self.seed))
        object.__setattr__(self, "models", tuple(dict.fromkeys(self.models)))

    def overridden(self, **changes: Any) -> RunSettings:
        """These settings under the changes that are not None, each named as a field here or of a part."""
        given = {name: _plain(name, value) for name, value in changes.items() if value is not None}
        for part, kind in _PARTS.items():
            own = {name: given.pop(name) for name in kind.__dataclass_fields__ if name in given}
            given[part] = replace(getattr(self, part), **own)
        if "models" in given:
            given |= {"auto": "", "asked": ()}
        return replace(self, **given)

    def resolved(self, survey: Survey) -> RunSettings:
        """With the model that `auto` stands for in its place."""
        if survey.table.empty:
            raise InputError(f"{survey.name} has no rows to fit.")
        if AUTO not in self.models:
            return self
        chosen, reason = choose_model(survey)
        models = tuple(chosen if name == AUTO else name for name in self.models)
        return replace(self, models=models, asked=self.models, auto=f"auto chose {chosen}. {reason}")

    def write_to(self, record: Settings) -> None:
        record.pop("controls", None)
        record.update(self.to_record())

    def to_record(self) -> Settings:
        settings = {"models": list(self.models), **asdict(self.options), **asdict(self.sampler)}
        record: Settings = {
            "settings": json.loads(json.dumps(settings)),
            "seed": self.seed,
            "engine": self.engine,
            "auto": self.auto,
            "asked": list(self.asked or self.models),
            "labels": self.labels,
        }
        settings = record["settings"]
        settings |= {name: list(texts) for name in _LISTS if (texts := getattr(self, name))}
        if self.revise is not None:
            settings["revise"] = self.revise
        if self.all_industries:
            settings["all_industries"] = self.all_industries
        if self.controls:
            settings["controls"] = self.controls.name
            if self.controls.span:
                settings["controls_span"] = self.controls.span
            rows = [
                {k: v for k, v in row._asdict().items() if k != "item" or v} for row in self.controls.rows
            ]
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
    def from_record(cls, record: Settings) -> RunSettings:
        settings = record["settings"]
        options, sampler = (
            {name: settings[name] for name in kind.__dataclass_fields__ if name in settings}
            for kind in _PARTS.values()
        )
        controls = None
        if stored := record.get("controls"):
            rows = tuple(Control(**row) for row in stored["rows"])
            controls = Controls(
                settings["controls"], stored["sha256"], rows, settings.get("controls_span", "")
            )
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
            record["auto"],
            tuple(record["asked"]),
            all_industries=settings.get("all_industries"),
            controls=controls,
            neighbours=neighbours,
            labels=record["labels"],
            revise=settings.get("revise"),
            **{name: settings.get(name, ()) for name in _LISTS},
        )


def default_model(survey: Survey) -> str:
    """Counts keep the paper's model, so that a command that names none gives what it always has."""
    return "cs" if survey.measure.kind == COUNT else AUTO


def options_of(model: Model, options: ModelOptions) -> ModelOptions:
    """With the model's own benchmark, and without what it ignores, which must not change a fit's key."""
    ignored = {
        name: getattr(ModelOptions, name)
        for name, (uses, _) in _PARTLY_USED.items()
        if not getattr(model, uses)
    }
    options = replace(options, phi_scale=float(options.phi_scale))
    return replace(options, benchmark=options.benchmark or model.default_benchmark, **ignored)


def unused_options(settings: RunSettings) -> list[str]:
    """A warning for each option that was set, but that some of the models take no notice of."""
    given = {
        uses: warning
        for name, (uses, warning) in _PARTLY_USED.items()
        if getattr(settings.options, name) != getattr(ModelOptions, name)
    }
    if settings.neighbours:
        given["uses_neighbours"] = "--neighbours is ignored by {}: only CS+ and MV+ have spatial effects."
    deaf = {
        uses: [one.label for one in map(get_model, settings.models) if not getattr(one, uses)]
        for uses in given
    }
    return [warning.format(", ".join(deaf[uses])) for uses, warning in given.items() if deaf[uses]]


def _plain(name: str, value: Any) -> Any:
    """NumPy's numbers as Python's, and NONE as the default. For the benchmark, none is a choice."""
    if name != "benchmark" and isinstance(value, str | list) and value in (NONE, [NONE]):
        return None
    return value.item() if getattr(value, "ndim", None) == 0 else value
