"""The fits that make up a run, each with its own seed and a key that stands for its result."""

import hashlib
import json
from dataclasses import asdict, dataclass, replace

from sae_core.engines import get_engine
from sae_core.errors import InputError
from sae_core.models.problem import Problem, split
from sae_core.models.registry import get_model
from sae_core.runs.settings import RunSettings
from sae_core.survey.types import Survey
from sae_core.version import __version__


@dataclass(frozen=True, eq=False)
class PlannedFit:
    model: str
    problem: Problem
    settings: RunSettings
    seed: int
    code: str
    """The version of all the code that decides the result."""
    key: str
    """Two fits with one key give the same result, so either can stand for the other."""
    cost: float
    simulated: bool
    threads: int = 1


def plan_fits(survey: Survey, settings: RunSettings) -> list[PlannedFit]:
    """Raises InputError where a model or the engine cannot be used."""
    if survey.table.empty:
        raise InputError(f"{survey.name} has no rows to fit.")
    fits = []
    for name in settings.models:
        model = get_model(name)
        code = code_version(name, settings.engine)
        options = replace(
            settings.options,
            benchmark=settings.options.benchmark or model.default_benchmark,
            phi_scale=float(settings.options.phi_scale),
        )
        for problem in split(survey, model):
            seed = fit_seed(settings.seed, name, problem.industry, problem.period)
            choices = (seed, asdict(options), asdict(settings.sampler), survey.simulated)
            content = digest(code, problem.industry, problem.period, problem.fingerprint(), choices)
            key = f"{name}-{content[:20]}"
            cost = float(model.cost(problem))
            fits.append(PlannedFit(name, problem, settings, seed, code, key, cost, survey.simulated))
    return fits


def code_version(model: str, engine: str) -> str:
    return digest(__version__, model, get_model(model).fingerprint(), engine, get_engine(engine).version())


def fit_seed(run_seed: int, model: str, industry: str, period: str) -> int:
    """A seed that owes nothing to the run's other fits, or to the order they are made in."""
    return int(digest(run_seed, model, industry, period), 16) % (2**31 - 1) + 1


def schedule(fits: list[PlannedFit], cores: int) -> list[PlannedFit]:
    """The costly first. A fit that is more than one core's share of the work runs its chains side by side."""
    total = sum(fit.cost for fit in fits) or 1.0
    return [
        replace(fit, threads=max(1, min(fit.settings.sampler.chains, round(cores * fit.cost / total))))
        for fit in sorted(fits, key=lambda fit: -fit.cost)
    ]


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()
