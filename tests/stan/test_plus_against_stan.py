"""The solver of CS+ and MV+ against Stan's sampler, on a plain program of the same model."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import stanli
from scipy import sparse, special

from benchmarks.simulate import World
from sae_core.measures import Measure
from sae_core.models.options import ModelOptions
from sae_core.models.plus.families import Amount, Level, Share
from sae_core.models.plus.model import equations_of
from sae_core.models.problem import split
from sae_core.models.registry import MODELS
from sae_core.models.solve import prepare

IN_THE_PROGRAMS_ORDER = """tau by_size chance scale understatement kappa tau_drift tau_fresh rho moves_by_size
level_step level_fresh carry rho_error common_season own_season slope size_slope
curvature tau_region tau_spatial""".split()  # noqa: SIM905
ABSENT = (-20.0, 0.0)


@cache
def program():
    return stanli.stan_to_mir(Path(__file__).with_name("plus.stan").read_text())


def fit_of(kind, areas, steps=(0,), neighbours=False, **options):
    """Normal means, Poisson counts or binomial shares, with zeros among the thin samples."""
    rng = np.random.default_rng(1)
    world = World(areas, len(steps), rng)
    linked = 0.6 * world.log_x + rng.normal(0, 0.35, areas) + rng.normal(0, 0.1, world.n.shape)
    if kind == "mean":
        y, variance = rng.normal(linked, 2 / world.n**0.5), rng.chisquare(world.n) * 4 / world.n**2
    elif kind == "count":
        y = rng.poisson(0.4 * np.exp(linked) * world.n) / world.n
        variance = y / world.n * rng.chisquare(world.n) / world.n
    else:
        y = rng.binomial(world.n.astype(int), special.expit(linked - 1)) / world.n
        variance = y * (1 - y) / np.maximum(world.n - 1, 1)
    scale = 1 if kind == "mean" else world.offset / (10 if kind == "count" else 1)
    y, variance = y * scale, variance * scale**2
    if options.get("benchmark"):
        y, variance = 1.1 * world.with_totals(y), world.with_totals(variance)
        y[:, :areas] /= 1.1
    survey = world.survey(y, variance / np.where(y == 0, 1, y) ** 2)
    survey.table["step"] = np.array(steps)[survey.table["step"] - survey.table["step"].min()]
    model = MODELS["mv-plus" if len(steps) > 1 else "cs-plus"]
    (problem,) = split(replace(survey, measure=Measure(kind)), model)
    if neighbours:
        problem = replace(problem, neighbours=tuple((f"D{d:03}", f"D{d + 1:03}") for d in range(areas - 2)))
    return model, prepare(problem, model, ModelOptions(priors="jump=1e-12,0", **options)).fit


def stan_data(fit):
    model = equations_of(fit)
    grid, evidence, family, design, cells = (
        model.grid,
        model.evidence,
        model.family,
        model.shared.design,
        fit.cells,
    )
    (areas, periods), y, b = grid.shape, evidence.y, getattr(family, "rarity", 1.0)
    saturated = special.xlogy(y, y) if not isinstance(family, Level) else 0 * y
    if isinstance(family, Amount):
        saturated -= special.xlogy(y + b, y + b)
    if isinstance(family, Share):
        saturated += special.xlogy(1 - y, 1 - y)
    groups = np.repeat(sparse.csr_array(design.groups).toarray(), periods, axis=0)
    priors = [model.priors.get(name) for name in IN_THE_PROGRAMS_ORDER]
    middle, spread = np.array([(one.middle, one.spread) if one else ABSENT for one in priors]).T
    if periods == 1:
        middle[9] = 0
    lag, orders = abs(grid.years[:, None] - grid.years), np.arange(1, 7)
    members = cells.tree.members[fit.aggregates][:, cells.domains].toarray() * cells.size[cells.domains]
    place = grid.cells[0] * periods + grid.cells[1]
    by_area = ("smallness", "doubt", "revealing", "bend", "usual_error", "census_error")
    return {name: getattr(model, name)[:, 0] for name in by_area} | {
        "D": areas, "T": periods, "M": len(y), "K": len(model.shared.spread_names), "H": len(priors),
        "family": [Level, Amount, Share].index(type(family)) + 1, "rarity": b, "baseline": model.baseline,
        "cell": place[fit.sampled] + 1, "area": grid.sampled[0] + 1, "y": y, "saturated": saturated,
        "dispersion": evidence.dispersion, "degrees": evidence.degrees, "power": evidence.power,
        "surprise": model.surprise[grid.sampled],
        "design": np.hstack([design.predictors.reshape(areas * periods, -1), groups]),
        "spread_of": np.array([IN_THE_PROGRAMS_ORDER.index(name) + 1 for name in model.shared.spread_names]),
        "lag": lag, "walk": np.minimum.outer(grid.years, grid.years),
        "yearly": np.cos(2 * np.pi * lag[..., None] * orders) @ orders**-2.0 / np.sum(orders**-2.0),
        "noisiness_spread": model.noisiness_spread, "middle": middle, "spread": spread,
        "A": len(members), "members": members[:, np.argsort(place)] * family.unit,
        "total": cells.amount[fit.aggregates], "total_se": cells.variance[fit.aggregates] ** 0.5,
    }, place  # fmt: skip


@pytest.mark.parametrize(
    ("kind", "family", "areas", "options"),
    [
        ("mean", Level, 24, {}),
        ("count", Amount, 24, {"benchmark": "fit"}),
        ("share", Share, 24, {"neighbours": True}),
        ("count", Amount, 12, {"steps": (0, 1, 3, 7, 12)}),
    ],
)
def test_the_solver_gives_the_samplers_posterior(kind, family, areas, options):
    model, fit = fit_of(kind, areas, **options)
    solution = model.solution(fit, 4_000, np.random.default_rng(1))
    assert solution.converged
    assert isinstance(equations_of(fit).family, family)
    data, place = stan_data(fit)
    sampled = stanli.Model(mir=program(), data=data).sample(
        chains=1, warmup=200, samples=800, seed=1, refresh=0
    )
    theirs, ours = equations_of(fit).family.rate(sampled.draws("linked")[0][:, place]), solution.draws["rate"]

    se = theirs.std(axis=0)
    gap = (ours.mean(axis=0) - theirs.mean(axis=0)) / se
    limits = (np.quantile(ours, [0.05, 0.95], axis=0) - np.quantile(theirs, [0.05, 0.95], axis=0)) / se
    assert abs(gap).max() < 0.3
    assert np.sqrt(np.mean(gap**2)) < 0.1
    assert np.sqrt(np.mean(limits**2)) < 0.3
    # The Laplace approximation overstates how large a variance may be, so with few areas it errs wide.
    assert 0.95 < np.median(ours.std(axis=0) / se) < 1.15
