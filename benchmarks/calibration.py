"""Simulation-based calibration: python -m benchmarks.calibration [--model NAME] [--replicates N].

Parameters are drawn from the prior, a survey from them, and the product fits it. If the sampler is right,
the rank of each true value among its draws is uniform. Ranks are kept in the work folder, so it resumes.
"""

import argparse
import itertools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks import simulate
from benchmarks.measure import print_table
from sae_core.jobs import atomic
from sae_core.jobs.pool import run_tasks
from sae_core.jobs.worker import Outcome
from sae_core.models.benchmark import true_values
from sae_core.models.cells import ROUNDING_DUST
from sae_core.models.model import Draws, Model, SolvedModel
from sae_core.models.options import ModelOptions
from sae_core.models.problem import split
from sae_core.models.registry import MODELS
from sae_core.models.results import with_total_variances
from sae_core.models.solve import Prepared, pooled, prepare
from sae_core.runs.versions import code_version
from sae_core.sampling import convergence
from sae_core.sampling.chains import Chains
from sae_core.sampling.engines import DEFAULT_ENGINE, get_engine
from sae_core.survey.types import Survey

ROOT = Path(__file__).resolve().parents[1]
DOMAINS = 12
MONTHS = {"cs": 1, "mv": 3, "cs-plus": 1, "mv-plus": 14}
KEPT_DRAWS, BINS = 99, 10
CHAINS, DRAWS, ATTEMPTS, MOST_DIVERGENT = 2, 200, 3, 0.01

_OF_LAST_MONTH = {
    "θ, smallest sample": 0,
    "θ, largest sample": DOMAINS - 2,
    "θ, unsampled": DOMAINS - 1,
    "θ, nation": -1,
}
_PAPER = {
    "σ², smallest sample": ("sampling_variance", 0),
    "slope": ("beta", -1),
    "τ": ("tau", 0),
    "a": ("a", 0),
    "b": ("b", 0),
    "log κ": ("log_kappa", 0),
}
_PLUS = {
    "slope": ("beta", -2),
    "curvature": ("curvature", 0),
    "τ": ("tau", 0),
    "τ of regions": ("tau_region", 0),
    "chance": ("chance", 0),
}
WATCHED = {
    "cs": _PAPER | {"intercept": ("beta", 0), "γ": ("gamma", 0)},
    "mv": _PAPER | {"step of β": ("beta_step", 0), "σ of φ": ("sigma_phi", 0)},
    "cs-plus": _PLUS | {"intercept": ("beta", 0), "κ": ("kappa", 0), "size": ("beta", -1)},
    "mv-plus": _PLUS | {"drift": ("tau_drift", 0), "ρ": ("rho", 0), "carry": ("carry", 0)},
}
"""For each label, a variable and a place in it when flattened."""


class Task(NamedTuple):
    model: str
    seed: int
    replicate: int


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--model", action="append", choices=list(MONTHS), help="default: all")
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "calibration")
    parser.add_argument("--images", type=Path, default=ROOT / "docs" / "images")
    args = parser.parse_args()
    rows = []
    for name in args.model or MONTHS:
        records = _records(name, args.replicates, args.seed, args.work, args.jobs)
        ranks = pd.DataFrame([record["ranks"] for record in records])
        p_values = ranks.apply(uniformity)
        _plot(ranks, p_values, MODELS[name].label, args.images / f"calibration-{name}.png")
        rows.append(
            {
                "Model": MODELS[name].label,
                "Months": str(MONTHS[name]),
                "Surveys": str(len(ranks)),
                "Set aside": f"{sum(record['set_aside'] for record in records):,}",
                "Poorly mixed": str(sum(not record["mixed"] for record in records)),
                "Least p of 12": f"{p_values.min():.3f} ({p_values.idxmin()})",
                "θ in its 90% interval": f"{ranks[list(_OF_LAST_MONTH)].stack().between(5, 94).mean():.1%}",
            }
        )
    print_table(rows)


def uniformity(ranks: pd.Series) -> float:
    """The p-value of a χ² test over BINS bins."""
    return float(stats.chisquare(_binned(ranks)).pvalue)


def rank_truth(task: Task, progress: Callable[[float], None]) -> dict[str, Any]:
    model, rng = MODELS[task.model], np.random.default_rng([task.seed, task.replicate])
    set_aside, world, survey = _usable_survey(task.model, rng)
    fitted, mixed = _fit(survey, model, rng)
    areas = world.truth["theta"].shape[1]
    watched = {label: ("theta", place % areas - areas) for label, place in _OF_LAST_MONTH.items()}
    ranks = {}
    for label, (name, place) in (watched | WATCHED[task.model]).items():
        draws = fitted[name].reshape(-1, world.truth[name].size)[:, place]
        thinned = draws[np.linspace(0, len(draws) - 1, KEPT_DRAWS).astype(int)]
        ranks[label] = int(np.sum(thinned < world.truth[name].ravel()[place]))
    return {"ranks": ranks, "set_aside": set_aside, "mixed": mixed}


def _fit(survey: Survey, model: Model, rng: np.random.Generator) -> tuple[dict[str, np.ndarray], bool]:
    prepared = prepare(split(survey, model)[0], model, ModelOptions(), simulate.CENTRES)
    fit = prepared.fit
    if isinstance(model, SolvedModel):
        solution = model.solution(fit, CHAINS * DRAWS, rng)
        draws, mixed = solution.draws, solution.converged
    else:
        draws, mixed = _sampled(prepared, model, rng)
    latent = model.latent(fit, draws)
    theta = true_values(fit.cells, model.realised(fit, draws, latent, rng))
    variance = with_total_variances(fit, model.sampling_variance(fit, draws, theta, rng))
    parameters = {parameter.name: parameter.draws for parameter in model.parameters(fit, draws)}
    return parameters | {"theta": theta, "sampling_variance": variance}, mixed


def _sampled(prepared: Prepared, model: Model, rng: np.random.Generator) -> tuple[Draws, bool]:
    """The product's sampler, stopped as soon as KEPT_DRAWS of θ are about independent."""
    chains = Chains(prepared.target, get_engine(), rng)
    chains.start(CHAINS, model.warmup, DRAWS, model.target_accept)
    while True:
        latent = model.latent(prepared.fit, draws := pooled(chains))
        enough = convergence.bulk_ess(latent.reshape(CHAINS, -1, latent.shape[1])).min() >= KEPT_DRAWS
        mixed = bool(enough and chains.divergent_share <= MOST_DIVERGENT)
        if mixed or chains.attempts == ATTEMPTS:
            return draws, mixed
        chains.lengthen()


def _usable_survey(name: str, rng: np.random.Generator) -> tuple[int, simulate.World, Survey]:
    """The priors also give data that no survey could. Choosing on the data alone keeps ranks uniform."""
    for set_aside in itertools.count():
        world = simulate.World(DOMAINS, MONTHS[name], rng)
        try:
            with np.errstate(all="ignore"):
                survey = simulate.SIMULATORS[name](world)
        except ValueError:  # a Poisson mean too large to draw from
            continue
        # The paper's models have κ only where there is a zero, so they are calibrated on such surveys.
        with_zeros = name in ("cs", "mv")
        if _plausible(survey.table, with_zeros):
            return set_aside, world, survey
    raise AssertionError("unreachable")


def _plausible(table: pd.DataFrame, with_zeros: bool) -> bool:
    """No dust, no CV over 200%, no rate 100 times off, and totals within twice their domains' sum."""
    y, variance, offset, n = (table[name].to_numpy() for name in ("estimate", "variance", "offset", "n"))
    sampled, own = (n != 0) & (y != 0), (n > 0) & (y != 0)
    if (y == 0).any() != with_zeros or (y[np.isnan(n)] == 0).any() or not (y[sampled] >= 1).all():
        return False
    cv2 = variance[sampled] / y[sampled] ** 2
    off_pooled = np.abs(np.log(y[own] / offset[own]) - simulate.CENTRES.pooled_log_rate)
    if not (((cv2 > ROUNDING_DUST) & (cv2 < 4)).all() and (off_pooled < np.log(100)).all()):
        return False
    sums = table.pivot_table("estimate", "period", "level", "sum").to_numpy()
    return bool(((sums < 2 * sums[:, :1]) & (sums > sums[:, :1] / 2)).all())


def _records(name: str, replicates: int, seed: int, work: Path, jobs: int | None) -> list[dict[str, Any]]:
    folder = work / f"{name}-{code_version(name, DEFAULT_ENGINE)[:12]}-{seed}"
    folder.mkdir(parents=True, exist_ok=True)
    files = [folder / f"{replicate}.json" for replicate in range(replicates)]
    tasks = [Task(name, seed, replicate) for replicate, file in enumerate(files) if not file.exists()]

    def keep(index: int, outcome: Outcome) -> None:
        if outcome.error:
            raise SystemExit(f"{tasks[index]}: {outcome.error}\n{outcome.traceback}")
        atomic.write_bytes(files[tasks[index].replicate], json.dumps(outcome.value).encode())

    run_tasks(rank_truth, tasks, keep, jobs=jobs)
    return [json.loads(file.read_bytes()) for file in files]


def _binned(ranks: pd.Series) -> np.ndarray:
    return np.bincount(ranks * BINS // (KEPT_DRAWS + 1), minlength=BINS)


def _plot(ranks: pd.DataFrame, p_values: pd.Series, label: str, file: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.6), layout="constrained")
    figure.suptitle(
        f"{label}: ranks of the truth in {len(ranks)} simulated surveys, with the 99% band of a bin"
    )
    for axes, name in zip(figure.subplots(2, 6, sharey=True).flat, ranks, strict=True):
        axes.axhspan(*stats.binom.interval(0.99, len(ranks), 1 / BINS), color="#e3e7ec")
        axes.bar(range(BINS), _binned(ranks[name]), width=0.9, color="#0072b2")
        axes.set_title(f"{name}\np = {p_values[name]:.2f}", fontsize=9)
        axes.set_xticks([])
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(file, dpi=90)


if __name__ == "__main__":
    # Workers find the task by its module's name, which is not `__main__`.
    from benchmarks import calibration

    calibration.main()
