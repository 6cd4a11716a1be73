import inspect
from functools import partial

import numpy as np
import pytest

from sae_core.models.options import ModelOptions
from sae_core.models.registry import MODELS
from sae_core.models.solve import prepare
from sae_core.sampling.coordinates import starting_points
from tests.models.tables import AWKWARD, ORDINARY, problem_of, table_of
from tests.stan import reference
from tests.stan.density import NaturalDensity

NATURAL = {
    "cs": ("beta", "lambda", "phi"),
    "cs-fv": ("beta", "lambda"),
    "mv": ("beta", "gamma", "lambda", "phi"),
}
REFERENCE = {
    "cs": reference.cs,
    "cs-fv": reference.cs_fv,
    "mv": reference.mv,
}
STEPS = {"cs": (0,), "cs-fv": (0,), "mv": (0, 1, 3)}
TOLERANCE = 1e-4


def transcription(name):
    """A model's natural parameters and plain log density: listed above, or else in the model's own file."""
    if name in REFERENCE:
        return NATURAL[name], REFERENCE[name]
    own = inspect.getmodule(MODELS[name])
    assert hasattr(own, "transcription"), f"{name} needs NATURAL and transcription(table, p)"
    return own.NATURAL, own.transcription


def disagreement(name, table, *, formula=None, change_data=None, **options):
    """How far Stan's log density less SciPy's varies over random points. It should be a constant."""
    options = ModelOptions(**options)
    problem = problem_of(table, name)
    prepared = prepare(problem, MODELS[name], options)
    data = change_data(prepared.target.data) if change_data else None
    density = NaturalDensity(MODELS[name], prepared, transcription(name)[0], data)
    plain = reference.Table(table, options.intercept, prepared.benchmark == "fit")
    differences = []
    for start in starting_points(prepared.target.coordinates, 3, np.random.default_rng(7)):
        natural, log_density = density.at(start)
        if "lambda" in natural:  # these measure rates from the pooled one
            natural["beta"] = natural["beta"] + plain.beta_centre
            natural["lambda"] = natural["lambda"] + plain.beta_centre[0]
        differences.append(log_density - (formula or transcription(name)[1])(plain, natural))
    assert np.isfinite(differences).all()
    return np.ptp(differences)


@pytest.mark.parametrize("name", [name for name, model in MODELS.items() if model.uses_sampler])
def test_the_awkward_cases_have_the_density_of_the_equations(name):
    assert disagreement(name, table_of(AWKWARD, (0, 1, 3) if MODELS[name].joint else (0,))) < TOLERANCE


@pytest.mark.parametrize("name", ["cs", "cs-fv", "mv"])
def test_the_papers_form_without_an_intercept(name):
    assert disagreement(name, table_of(ORDINARY, STEPS[name][:2]), intercept=False) < TOLERANCE


@pytest.mark.parametrize("name", NATURAL)
def test_without_benchmarking_in_a_single_period(name):
    assert disagreement(name, table_of(ORDINARY), benchmark="none") < TOLERANCE


@pytest.mark.parametrize("name", ["cs", "cs-fv"])
def test_counts_above_the_largest_integer(name):
    table = table_of(ORDINARY)
    table[["estimate", "offset"]] *= 1e7
    table["variance"] *= 1e14
    assert table["estimate"].max() > 2**31
    assert disagreement(name, table) < TOLERANCE


@pytest.mark.parametrize("name", ["cs", "cs-fv"])
def test_a_region_of_zeros_and_a_zero_that_the_poisson_explains(name):
    table = table_of(ORDINARY)
    table.loc[table["region"] == "B", ["estimate", "variance"]] = 0.0
    table.loc[table["domain"] == "B3", "offset"] = 20.0
    assert disagreement(name, table) < TOLERANCE


def test_offsets_stand_in_for_absent_respondents():
    assert disagreement("cs-fv", table_of(AWKWARD).assign(n=np.nan), formula=_without_n) < TOLERANCE


def _without_n(plain, natural):
    plain.n = np.full_like(plain.n, np.nan)
    return reference.cs_fv(plain, natural)


def test_the_scale_of_phi_is_an_option():
    table = table_of(ORDINARY)
    assert disagreement("cs", table, phi_scale=0.3, formula=partial(reference.cs, phi_scale=0.3)) < TOLERANCE
    assert disagreement("cs", table, phi_scale=0.3) > 0.1


@pytest.mark.parametrize("name", NATURAL)
def test_wrong_anchors_leave_the_posterior_as_it_is(name):
    def spoiled(data):
        anchors = [key for key in data if "anchor" in key or key.startswith("line_") or key == "stretch"]
        assert len(anchors) >= 3
        return data | {key: data[key] * 1.3 + 0.05 for key in anchors}

    assert disagreement(name, table_of(ORDINARY, STEPS[name][:2]), change_data=spoiled) < TOLERANCE
