from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sae_core.errors import InputError
from sae_core.models.options import ModelOptions
from sae_core.models.registry import MODEL_NAMES, MODELS, get_model
from sae_core.models.solve import prepare, solve
from sae_core.sampling.chains import MOST_ATTEMPTS, MOST_ATTEMPTS_IF_SMALL
from sae_core.sampling.contract import Samples
from sae_core.sampling.coordinates import guessed_metric, starting_points
from sae_core.sampling.engines import get_engine
from sae_core.sampling.settings import SamplerSettings
from tests.models.tables import ORDINARY, problem_of, solved, table_of

TABLE = table_of(ORDINARY)


class Tampered:
    """The real engine, with its draws changed on the way out."""

    def __init__(self, change):
        self.engine, self.change, self.requests = get_engine(), change, []

    def sample(self, program, data, request, progress=None):
        self.requests.append(request)
        return self.change(self.engine.sample(program, data, request, progress))


def solved_on(engine, draws, **options):
    problem, sampler = problem_of(TABLE, "cs-fv"), SamplerSettings(draws=draws)
    return solve(
        problem,
        MODELS["cs-fv"],
        options=ModelOptions(),
        sampler=sampler,
        engine=engine,
        seed=1,
        **options,
    )


def test_the_seed_decides_the_results_and_threads_and_row_order_do_not():
    first = solved(TABLE, "cs").estimates
    pd.testing.assert_frame_equal(
        first, solved(TABLE.iloc[::-1], "cs", threads=3).estimates, check_exact=True
    )
    other = solved(TABLE, "cs", seed=2).estimates
    assert (first["estimate"] != other["estimate"]).all()
    assert (abs(first["estimate"] - other["estimate"]) < 0.2 * first["se"]).all()


def test_a_short_fit_is_run_again_longer():
    diagnostics = solved(TABLE, "cs", draws=40).diagnostics
    assert diagnostics.converged
    assert diagnostics.attempts > 1
    assert diagnostics.draws == 40 * 2 ** (diagnostics.attempts - 1)


def test_a_small_fit_that_stays_too_short_is_flagged(monkeypatch):
    monkeypatch.setattr("sae_core.sampling.convergence.LEAST_ESS", 4_000)  # out of reach of its 512 draws
    result = solved(TABLE, "cs", draws=4, chains=1)
    assert not result.diagnostics.converged
    assert result.diagnostics.attempts == MOST_ATTEMPTS_IF_SMALL
    assert result.warnings[0].startswith(f"Not converged after {MOST_ATTEMPTS_IF_SMALL} attempts")


def test_a_larger_fit_is_flagged_sooner():
    result = solved(table_of(ORDINARY, range(15)), "mv", draws=4, chains=1)
    assert result.warnings[0].startswith(f"Not converged after {MOST_ATTEMPTS} attempts")
    assert any("sampling variances mixed poorly" in warning for warning in result.warnings)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_sampler_that_never_moves_has_not_converged():
    def frozen(samples):
        return replace(
            samples, posterior=samples.posterior | {"lambda": np.zeros_like(samples.posterior["lambda"])}
        )

    assert not solved_on(Tampered(frozen), draws=20).diagnostics.converged


def test_divergences_bring_smaller_steps_and_then_a_warning():
    def diverging(samples):
        flags = np.broadcast_to(np.arange(samples.stats["lp"].shape[1]) % 50 == 0, samples.stats["lp"].shape)
        return Samples(samples.posterior, samples.stats | {"diverging": flags})

    engine = Tampered(diverging)
    result = solved_on(engine, draws=100)
    targets = [request.target_accept for request in engine.requests[1:]]
    assert len(targets) == MOST_ATTEMPTS
    assert (np.diff(targets) > 0).all()
    assert any(warning.startswith("2.0% of the transitions diverged") for warning in result.warnings)


@pytest.fixture
def second_attempt(monkeypatch):
    """400 draws count for at most 400 log10(400), so no luck can end a fit of 100 a chain at its first."""
    monkeypatch.setattr("sae_core.sampling.convergence.LEAST_ESS", 1_050)


@pytest.mark.usefixtures("second_attempt")
def test_progress_runs_to_one_falls_back_for_another_attempt_and_prints_nothing(capsys):
    shares = []
    attempts = solved_on(get_engine(), draws=100, progress=shares.append).diagnostics.attempts
    assert len(shares) > 20
    assert (shares[0] < 0.1, shares[-1]) == (True, 1)
    falls = np.flatnonzero(np.diff(shares) < 0)
    assert len(falls) == attempts - 1 > 0
    assert all(shares[fall] == 1 and shares[fall + 1] > 0.3 for fall in falls)
    assert capsys.readouterr().out == ""


@pytest.mark.usefixtures("second_attempt")
def test_a_later_attempt_adds_to_the_draws_so_far():
    first = solved_on(get_engine(), draws=100, retry=False)
    assert (first.diagnostics.attempts, first.diagnostics.converged) == (1, False)
    longer = solved_on(get_engine(), draws=100)
    np.testing.assert_array_equal(longer.draws["theta"][:, :100], first.draws["theta"])


def test_a_parameter_that_does_not_mix_is_named_though_the_estimates_do():
    def stuck(samples):
        apart = samples.posterior["sigma_beta"] * np.array([1, 1, 1, 30])[:, None, None]
        return replace(samples, posterior=samples.posterior | {"sigma_beta": apart})

    result = solved_on(Tampered(stuck), draws=1000, retry=False)
    assert result.diagnostics.max_rhat < 1.01 < 1.05 < result.diagnostics.max_parameter_rhat
    assert not result.diagnostics.converged
    assert any("mixed poorly (sigma_beta" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "name", [name for name, model in MODELS.items() if model.joint and model.uses_sampler]
)
def test_empty_years_add_nothing_to_sample(name):
    def size(steps):
        target = prepare(problem_of(table_of(ORDINARY, steps), name), MODELS[name], ModelOptions()).target
        return len(guessed_metric(target.coordinates))

    assert size((0, 1, 2, 1203)) == size((0, 1, 2, 27)) < size((0, 1, 2, 27, 28))


@pytest.mark.parametrize("name", [name for name, model in MODELS.items() if model.uses_sampler])
def test_coordinates_are_in_the_order_the_program_declares(name):
    prepared = prepare(
        problem_of(table_of(ORDINARY, (0, 1)), name), MODELS[name], ModelOptions(benchmark="fit")
    )
    (start,) = starting_points(prepared.target.coordinates, 1, np.random.default_rng(1))
    point = get_engine().load(MODELS[name].program, prepared.target.data).unconstrain(start)
    ours = np.concatenate(
        [one.unconstrained(start[one.name]).ravel(order="F") for one in prepared.target.coordinates]
    )
    np.testing.assert_allclose(point, ours, atol=1e-9)
    assert len(guessed_metric(prepared.target.coordinates)) == len(point)


def test_the_registry():
    assert tuple(MODELS) == MODEL_NAMES
    assert len({model.fingerprint() for model in MODELS.values()}) == len(MODELS)
    with pytest.raises(InputError, match="model is 'fh', but must be one of cs, cs-fv"):
        get_model("fh")


def test_a_fingerprint_follows_the_figures_and_not_the_row_numbers():
    fingerprint = problem_of(TABLE, "cs").fingerprint()
    assert problem_of(TABLE.iloc[::-1].assign(row=5), "cs").fingerprint() == fingerprint
    assert problem_of(TABLE.assign(variance=TABLE["variance"] + 1e-6), "cs").fingerprint() != fingerprint
