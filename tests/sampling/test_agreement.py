"""stanli against CmdStan, on every model."""

import subprocess

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats

import sae_core as sae
from sae_core.models.options import ModelOptions
from sae_core.models.problem import split
from sae_core.models.registry import MODELS
from sae_core.models.solve import prepare
from sae_core.sampling import cmdstan_engine
from sae_core.sampling.coordinates import starting_points
from sae_core.sampling.engines import ENGINES
from sae_core.sampling.stanli_engine import StanliEngine
from sae_core.survey import select

pytestmark = pytest.mark.cmdstan


@pytest.fixture(
    params=[
        name if name == "cs" else pytest.param(name, marks=pytest.mark.compiles_more)
        for name, model in MODELS.items()
        if model.uses_sampler
    ]
)
def model(request):
    return MODELS[request.param]


@pytest.fixture(scope="module")
def jolts():
    return sae.read_survey("jolts")


@pytest.mark.parametrize(
    ("industry", "options"),
    [
        ("Mining and logging", ModelOptions(benchmark="fit")),
        ("Professional and business services", ModelOptions(benchmark="none", intercept=False)),
    ],
    ids=["with gaps and zeros", "the largest industry"],
)
def test_log_densities_and_gradients_are_the_same(model, jolts, industry, options, tmp_path):
    survey = select(jolts, industries=industry, periods="2014-01:2014-03")
    target = prepare(split(survey, model)[0], model, options).target
    ours = StanliEngine().load(target.program, target.data)
    points = list(map(ours.unconstrain, starting_points(target.coordinates, 10, np.random.default_rng(1))))
    cmdstan_engine.library().write_stan_json(tmp_path / "data.json", target.data)
    cmdstan_engine.library().write_stan_json(tmp_path / "points.json", {"params_r": points})
    words = "log_prob unconstrained_params=points.json data file=data.json output file=out.csv sig_figs=17"
    subprocess.run([cmdstan_engine.executable(target.program), *words.split()], cwd=tmp_path, check=True)
    theirs = pd.read_csv(tmp_path / "out.csv", comment="#").to_numpy()
    assert np.isfinite(theirs).all()
    np.testing.assert_allclose([np.hstack(ours.log_prob_grad(x)) for x in points], theirs, 1e-9, 1e-9)


def test_estimates_and_their_spread_agree_within_monte_carlo_error(model, jolts):
    periods = "2014-01:2014-02" if model.joint else "2014-01"
    choices = {"industries": "Construction", "periods": periods, "jobs": 1, "quiet": True}
    ours, theirs = (sae.fit(jolts, model.name, engine=name, **choices) for name in ENGINES)
    assert theirs.record["engine"] == "cmdstan"
    assert theirs.fits["converged"].all()
    error = np.hypot(ours.cells["mcse"], theirs.cells["mcse"])
    assert (abs(ours.estimates["estimate"] - theirs.estimates["estimate"]) < 4.5 * error).all()

    # Spread is compared as a share, because ArviZ 0.23 understates the error of a standard deviation.
    pair = [run.draws(model.name)["theta"] for run in (ours, theirs)]
    lower, upper = np.quantile(np.concatenate(pair), [0.05, 0.95], axis=(0, 1))
    inside = [((lower < draws) & (draws < upper)).astype(float) for draws in pair]
    error = np.hypot(*(array_stats.mcse(x, chain_axis=0, draw_axis=1) for x in inside))
    assert (abs(inside[0].mean(axis=(0, 1)) - inside[1].mean(axis=(0, 1))) < 4.5 * error).all()
