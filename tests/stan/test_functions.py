"""The Stan functions one at a time, each called from a small program of its own."""

import numpy as np
import pytest
import stanli
from scipy import fft, linalg, stats

from sae_core.models.mv import walk_waves
from sae_core.paths import STAN_DIR

INCLUDES = "\n".join(
    f"#include functions/{file.name}" for file in sorted((STAN_DIR / "functions").glob("*.stan"))
)


def declared(name, value):
    value = np.asarray(value)
    if value.dtype.kind == "i":
        return f"array[{len(value)}] int {name};" if value.ndim else f"int {name};"
    return f"{('real', 'vector[{}]', 'matrix[{}, {}]')[value.ndim].format(*value.shape)} {name};"


def evaluate(kind, expression, **data):
    program = f"""
        functions {{\n{INCLUDES}\n}}
        data {{ {" ".join(declared(name, value) for name, value in data.items())} }}
        parameters {{ real unused; }}
        model {{ unused ~ std_normal(); }}
        generated quantities {{ {kind} result = {expression}; }}"""
    model = stanli.Model(mir=stanli.stan_to_mir(program, include_paths=[STAN_DIR]), data=data)
    return model.sample(chains=1, warmup=0, samples=1, adapt_engaged=False, refresh=0).draws("result")[0, 0]


def test_totals_sum_their_members_and_their_controlled_figures():
    data = {
        "theta": [1.0, 20.0, 300.0],
        "member": [1, 3, 1, 2, 3],
        "first": [1, 3, 3, 6],
        "known": [0.5, 7.0, 0.0],
    }
    np.testing.assert_allclose(
        evaluate("vector[3]", "totals(theta, member, first, known)", **data), [301.5, 7, 321]
    )


def test_matching_phi_gives_the_reported_variance_and_stays_positive_below_poisson():
    v, theta = np.array([5e4, 3e3, 100.0, 1.0]), np.full(4, 100.0)
    phi2 = evaluate("vector[4]", "matching_phi2(v, theta)", v=v, theta=theta)
    np.testing.assert_allclose((theta + theta**2 * np.expm1(phi2))[:2], v[:2], rtol=1e-5)
    assert 0 < phi2[3] < phi2[2] < 1e-3


def test_the_truncated_normal_is_normalised_far_below_zero():
    x, centre, scale = np.array([0.3, 0.001]), np.array([0.2, -3.0]), np.array([0.1, 0.1])
    found = evaluate("real", "positive_normal_lpdf(x | centre, scale)", x=x, centre=centre, scale=scale)
    assert found == pytest.approx(
        stats.truncnorm.logpdf(x, -centre / scale, np.inf, centre, scale).sum(), abs=1e-4
    )


def test_cosine_waves_are_the_discrete_cosine_transform():
    found = walk_waves(np.arange(7))[1]
    np.testing.assert_allclose(found, fft.idct(np.eye(7), axis=0, norm="ortho"), atol=1e-12)


@pytest.mark.parametrize("pinned", [False, True])
def test_weighted_waves_are_independent_both_in_the_walk_and_in_the_data(pinned):
    steps, weight = np.array([0, 1, 2, 5, 1200]), np.array([1.0, 2.0, 0.5, 1.48, 0.02])
    roughness, waves = walk_waves(steps, weight, pinned=pinned)
    differences = np.diff(waves, axis=0) / np.sqrt(np.diff(steps))[:, None]
    np.testing.assert_allclose(differences.T @ differences, np.diag(roughness), atol=1e-10)
    np.testing.assert_allclose(waves.T @ (weight[:, None] * waves), np.eye(5 - pinned), atol=1e-10)
    assert waves[0].any() != pinned


def test_the_waves_give_a_random_walk_exactly_across_missing_periods():
    steps = np.array([0, 2, 4, 5, 6, 30])
    roughness, waves = walk_waves(steps)
    changes = np.diff(waves[:, 1:], axis=0)
    np.testing.assert_allclose(
        changes / roughness[1:] @ changes.T, linalg.block_diag(*np.diff(steps)), atol=1e-9
    )
    np.testing.assert_allclose(waves[:, 0], 6**-0.5)
