"""From a survey and settings to the plan of a run: its fits, each with its seed, its size and its key."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from sae_core.errors import InputError
from sae_core.jobs import machine
from sae_core.labels import GivenLabels, with_labels
from sae_core.measures import OPENINGS_RATE
from sae_core.models.model import Model
from sae_core.models.options import ModelOptions
from sae_core.models.problem import Problem, split
from sae_core.models.registry import get_model
from sae_core.models.solve import prepare
from sae_core.posterior.industries import total_warnings, without_total
from sae_core.posterior.layout import Layout
from sae_core.runs import notices, succession
from sae_core.runs.controls import check_controls, fitted_items, layout_of, with_totals_chosen
from sae_core.runs.run import Run
from sae_core.runs.settings import AUTO, NONE, Neighbours, RunSettings, options_of, unused_options
from sae_core.runs.versions import code_version, digest
from sae_core.sampling.chains import Target
from sae_core.survey.files.sources import Source
from sae_core.survey.neighbours import MAP, domains_of, read_neighbours
from sae_core.survey.types import Survey
from sae_core.survey.wording import counted, did_you_mean, listed, quoted

MOST_CELLS = 250_000
"""In one fit, on any machine."""

# A process's peak, fitted to measurements of CS and MV on stanli: what it needs to start, and then for
# each kept draw, by the cells reported and by the parameters sampled.
_BYTES_TO_START = 250e6
_BYTES_PER_CELL = 45
_BYTES_PER_PARAMETER = 12


@dataclass(frozen=True, eq=False)
class PlannedFit:
    model: str
    problem: Problem
    settings: RunSettings
    options: ModelOptions
    """Those of the settings, with this model's defaults."""
    seed: int
    code: str
    """The version of all the code that decides the result."""
    key: str
    """Two fits with one key give the same result, so either can stand for the other."""
    origin: str
    """A hash of the rows, choices and code that it comes from. Unlike the key, it is quick to find."""
    cost: float
    memory: float
    """The bytes that its first attempt is expected to need."""
    warnings: tuple[str, ...]
    """Those that are known before it is made."""
    simulated: bool
    item: str = ""
    threads: int = 1

    @property
    def identity(self) -> dict[str, str]:
        item = {"item": self.item} if self.item else {}
        return {"model": self.model, **item, "industry": self.problem.industry, "period": self.problem.period}


@dataclass(frozen=True, eq=False)
class Plan:
    """A run that can be made. The command, Python and the dashboard all start from one."""

    survey: Survey
    settings: RunSettings
    fits: list[PlannedFit]
    after: Run | None
    source: Run | None
    """The run whose line it joins: the one that it follows, or repeats."""
    of_totals: list[str]
    warnings: list[str]


def chosen_settings(
    settings: RunSettings,
    survey: Survey,
    *,
    neighbours: Any = None,
    all_industries: str | None = None,
    controls: Any = None,
    controls_span: str | None = None,
    labels: GivenLabels | None = None,
    **others: Any,
) -> RunSettings:
    """The settings under those of OPTIONS that are not None. Files are read against the survey."""
    settings = with_neighbours(settings.overridden(**others), survey, neighbours)
    settings = replace(settings, labels=with_labels(settings.labels, labels))
    return with_totals_chosen(settings, survey, all_industries, controls, controls_span)


def plan_run(
    survey: Survey, settings: RunSettings, *, after: Run | None = None, repeats: Run | None = None
) -> Plan:
    """Raises InputError for anything that can be known not to work. The survey has its edits already."""
    if after and AUTO in settings.asked:
        settings = replace(settings, models=settings.asked)
    settings = settings.resolved(survey)
    of_totals = check_totals(survey, settings)
    fits = plan_fits(survey, settings, after.record["fits"] if after else ())
    warnings = [*succession.doubts(survey, after, settings), *unused_options(settings)]
    if after and isinstance(settings.revise, int) and not after.finished:
        raise InputError(f"{after.name} is {after.state}, so its figures cannot be held. Resume it first.")
    if any(fit.problem.neighbours for fit in fits):
        warnings += neighbour_warnings(settings.neighbours, survey)
    return Plan(survey, settings, fits, after, after or repeats, of_totals, [*warnings, *survey.warnings])


def check_totals(survey: Survey, settings: RunSettings) -> list[str]:
    """Raises InputError where the total over industries or the controls are impossible. Returns warnings."""
    layout = layout_of(survey, settings)
    parts = list(fitted_items(survey, layout).values())
    without_total(parts[0], layout.total)
    for name in settings.openings_items:
        if name.casefold() not in map(str.casefold, [*layout.fitted, *layout.sums]):
            raise InputError(f"openings item is {quoted(name)}. {did_you_mean(name, layout.items)}")
        if OPENINGS_RATE.name not in survey.measure.scales:
            raise InputError(f"The openings rate is for plain counts, which {survey.name} does not hold.")
    return [*total_warnings(parts[0], layout.total), *check_controls(settings.controls, survey, layout)]


def problems_of(survey: Survey, settings: RunSettings) -> list[tuple[Model, str, Problem]]:
    """The rows of each fit, with its model and any item."""
    parts = fitted_items(survey, Layout.of(survey, settings.identities, settings.ratios))
    parts = {item: without_total(own, settings.all_industries) for item, own in parts.items()}
    return [
        (model, item, problem)
        for model in map(get_model, settings.models)
        for item, own in parts.items()
        for problem in split(own, model)
    ]


def with_pairs(problem: Problem, model: Model, settings: RunSettings) -> Problem:
    """With the settings' pairs of neighbours, if the model uses them."""
    if settings.neighbours and model.uses_neighbours:
        return replace(problem, neighbours=settings.neighbours.pairs)
    return problem


def plan_fits(
    survey: Survey, settings: RunSettings, earlier: Sequence[Mapping[str, Any]] = ()
) -> list[PlannedFit]:
    """Raises InputError where a model or the engine cannot be used, or a fit is past MOST_CELLS.

    `earlier` is the entries of a run whose fits will be reused. Those that are unchanged are not prepared
    again, so that correcting one cell of a long run is quick.
    """
    known = {
        entry["origin"]: entry["key"] for entry in earlier if entry["state"] == "done" and "origin" in entry
    }
    settings = settings.resolved(survey)
    codes = {name: code_version(name, settings.engine) for name in settings.models}
    return [
        _planned(model, item, problem, settings, codes[model.name], survey.simulated, known)
        for model, item, problem in problems_of(survey, settings)
    ]


def check_memory(fits: Sequence[PlannedFit]) -> None:
    """Refuse at once a fit that this machine could not hold."""
    largest, memory = max(fits, key=lambda fit: fit.memory, default=None), machine.total_memory()
    if largest and largest.memory > memory:
        raise InputError(
            f"The fit {notices.fit_name(largest.identity)} has {len(largest.problem.table):,} cells and "
            f"would need about {largest.memory / 1e9:,.1f} GB of memory, but this machine has "
            f"{memory / 1e9:,.1f} GB. Fit fewer periods or areas at once, ask for fewer draws, or send it "
            "to a larger machine with a scheduler."
        )


def fit_seed(run_seed: int, model: str, industry: str, period: str) -> int:
    """A seed that owes nothing to the run's other fits, or to the order they are made in."""
    return int(digest(run_seed, model, industry, period), 16) % (2**31 - 1) + 1


def schedule(fits: Sequence[PlannedFit], cores: int, workers: int | None = None) -> list[PlannedFit]:
    """The costly first. A fit that is more than one core's share of the work runs its chains side by side.

    So does every fit, where memory allows fewer workers than there are cores.
    """
    total, least = sum(fit.cost for fit in fits) or 1.0, cores // (workers or cores)
    return [
        replace(fit, threads=min(fit.settings.sampler.chains, max(least, round(cores * fit.cost / total))))
        for fit in sorted(fits, key=lambda fit: -fit.cost)
    ]


def _planned(
    model: Model,
    item: str,
    problem: Problem,
    settings: RunSettings,
    code: str,
    simulated: bool,
    known: Mapping[str, str],
) -> PlannedFit:
    cells, sampler = len(problem.table), settings.sampler
    if cells > MOST_CELLS:
        name = notices.fit_name({"model": model.name, "industry": problem.industry, "period": problem.period})
        raise InputError(
            f"The fit {name} has {cells:,} cells, but one fit may have at most {MOST_CELLS:,}. "
            "Fit fewer periods or areas at once."
        )
    options = options_of(model, settings.options)
    problem = with_pairs(problem, model, settings)
    series = f"{item}\n{problem.industry}" if item else problem.industry
    seed = fit_seed(settings.seed, model.name, series, problem.period)
    choices = (seed, asdict(options), asdict(sampler), simulated)
    origin = digest(
        code, problem.industry, problem.period, problem.fingerprint(), problem.neighbours, choices
    )
    given, warnings, parameters = ("", (), 0) if origin in known else _foreseen(problem, model, options)
    draws = sampler.chains * (sampler.draws or model.draws)
    return PlannedFit(
        model.name,
        problem,
        settings,
        options,
        seed,
        code,
        key=known.get(origin) or f"{model.name}-{digest(origin, given)[:20]}",
        origin=origin,
        cost=float(model.cost(problem)),
        memory=_BYTES_TO_START + draws * (_BYTES_PER_CELL * cells + _BYTES_PER_PARAMETER * parameters),
        warnings=warnings,
        simulated=simulated,
        item=item,
    )


def _foreseen(problem: Problem, model: Model, options: ModelOptions) -> tuple[str, tuple[str, ...], int]:
    """A fingerprint of what the sampler will be given, the warnings, and the number of parameters."""
    try:
        prepared = prepare(problem, model, options)
    except Exception:  # It fails again when it is made, where it is reported and stops no other fit.
        return "", (), 0
    parameters = sum(np.size(one.start) for one in prepared.target.coordinates)
    return _fingerprint(prepared.target), prepared.warnings, parameters


def _fingerprint(target: Target) -> str:
    """Of the data that Stan is given, to seven digits, since processors differ in the last ones."""
    hashed = hashlib.sha256()
    for name in sorted(target.data):
        values = np.asarray(target.data[name], float)
        fraction, exponent = np.frexp(np.where(np.abs(values) < 1e-12, 0.0, values))
        hashed.update(f"{name}{values.shape}".encode() + np.ldexp(fraction.round(7), exponent).tobytes())
    return hashed.hexdigest()


def with_neighbours(settings: RunSettings, survey: Survey, source: Source | None) -> RunSettings:
    """None keeps those that the settings have. The map's are found again, since the areas may be others."""
    if source is None:
        if settings.neighbours is None or settings.neighbours.sha256:
            return settings
        source = MAP
    if isinstance(source, str) and source == NONE:
        return replace(settings, neighbours=None)
    return replace(settings, neighbours=Neighbours(*read_neighbours(source, survey)))


def neighbour_warnings(neighbours: Neighbours | None, survey: Survey) -> list[str]:
    """What the reading left out, and which of the survey's domains have no neighbour in it."""
    if neighbours is None:
        return []
    domains = set(domains_of(survey))
    joined = {name for pair in neighbours.pairs if domains.issuperset(pair) for name in pair}
    if not joined:
        return [
            f"{neighbours.name} joins no two of the domains that are fitted, so there is no spatial effect."
        ]
    alone = sorted(domains - joined)
    islands = (
        f"No neighbour in {neighbours.name if neighbours.sha256 else 'the map'} for "
        f"{counted(len(alone), 'domain')}: {listed(map(quoted, alone), 5)}. "
        "Such a domain is fitted as an island."
    )
    return [*neighbours.warnings, islands] if alone else list(neighbours.warnings)
