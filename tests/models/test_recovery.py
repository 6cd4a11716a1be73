"""Each model finds the parameters of data drawn from it."""

import numpy as np
import pytest

from benchmarks.simulate import SIMULATORS, World
from sae_core.models.registry import MODELS
from tests.models.tables import briefly, solved

INTERCEPT = np.log(0.05)
PAPER = {"tau": 0.3, "a": [0.2, 0.5, 0.5], "b": 2.0, "log_kappa": -1.5}
PLUS = {"tau": 0.25, "tau_region": 0.1, "curvature": [0.0], "kappa": 0.4, "chance": 0.2, "by_size": 0.0}
# Domains, months, the parameters, and for those to be recovered, a posterior SD well below the prior's.
CASES = {
    "cs": (
        90,
        1,
        PAPER | {"beta": [INTERCEPT, 0.7], "gamma": [0.9, 0.5, 0.5]},
        {"beta": 0.15, "tau": 0.06, "a": 0.3, "gamma": 0.1, "log_kappa": 0.4},
    ),
    "cs-fv": (
        90,
        1,
        {"beta": [INTERCEPT, 0.7], "tau": 0.3, "log_kappa": -1.5},
        {"beta": 0.15, "tau": 0.06, "log_kappa": 0.4},
    ),
    "mv": (
        30,
        4,
        PAPER
        | {
            "beta": np.column_stack([INTERCEPT + np.array([0, 0.2, 0.4, 0.3]), [0.6, 0.7, 0.7, 0.8]]),
            "gamma": np.tile([0.1, 0.05, 0.05, 0.6, 0.3, 0.3], (4, 1)),
            "sigma_phi": [0.06, 0.03, 0.03],
        },
        {"beta": 0.25, "tau": 0.06, "a": 0.2, "sigma_phi": 0.03, "log_kappa": 0.4},
    ),
    "cs-plus": (
        120,
        1,
        PLUS | {"beta": [INTERCEPT, 0.7, 0.0]},
        {"beta": 0.15, "tau": 0.06, "curvature": 0.04, "kappa": 0.2},
    ),
    "mv-plus": (
        24,
        14,
        PLUS
        | {
            "beta": [0.7, 0.0],
            "common_level": INTERCEPT + 0.3 * np.sin(np.arange(14) * np.pi / 6),
            "rho": 0.55,
            "rho_error": 0.3,
            "carry": 0.4,
            "tau_fresh": 0.05,
            "own_season": 0.02,
            "tau_drift": 0.15,
            "moves_by_size": 0.0,
        },
        {"beta": 0.05, "common_level": 0.15, "tau": 0.1, "tau_drift": 0.12, "kappa": 0.1, "carry": 0.15},
    ),
}
BY_TIER = ("a", "gamma", "sigma_phi")


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_parameters_and_counts_are_recovered(name):
    domains, months, given, widest = CASES[name]
    world = World(domains, months, np.random.default_rng(1), dict(given))
    result = solved(SIMULATORS[name](world).table, name, draws=300)
    assert result.diagnostics.converged

    def pooled(variable):
        return result.draws[variable].reshape(-1, world.truth[variable].size), world.truth[variable].ravel()

    for variable, most in widest.items():
        draws, truth = pooled(variable)
        if variable in BY_TIER:  # three regions and a nation say little about their own
            draws, truth = draws[:, :1], truth[:1]
        assert (abs(draws.mean(axis=0) - truth) < 3.5 * draws.std(axis=0)).all(), variable
        assert (draws.std(axis=0) < most).all(), variable

    draws, truth = pooled("theta")
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
    assert 0.78 < np.mean((lower < truth) & (truth < upper)) < 0.99


@pytest.mark.parametrize("name", MODELS)
def test_every_model_improves_on_the_direct_estimates(name):
    """The survey is no model's own, so a new model needs no simulator to be tested on it."""
    rng = np.random.default_rng(1)
    world = World(60, 3 if MODELS[name].joint else 1, rng)
    # Areas differ by about a typical sampling error, so that their spread can be learnt.
    theta = world.counts(0.4 * world.log_x + rng.normal(0, 0.2, world.domains))[:, : world.domains]
    variance = 0.6 / world.n * (0.05 * world.offset) ** 2
    y = rng.gamma(theta**2 / variance, variance / theta)
    # A reported variance rises with its estimate, as real ones do: neither it nor its CV is fixed.
    cells = briefly(world.survey(y, variance / (theta * y)), name).estimates.query("level == 'domain'")
    errors = cells[["estimate", "direct"]].sub(theta.ravel(), axis=0).div(cells["offset"], axis=0).dropna()
    rmse = np.sqrt((errors**2).mean())
    assert rmse["estimate"] < 0.8 * rmse["direct"]
    assert np.mean((cells["lower"] < theta.ravel()) & (theta.ravel() < cells["upper"])) > 0.75
