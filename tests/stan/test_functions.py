"""The Stan functions one at a time, each called from a small program of its own."""

import numpy as np
import pytest
import stanli
from scipy import fft, linalg, special, stats

from sae_core.models.panel import waves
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


def test_the_negative_binomial_lacks_only_the_factorial():
    y, mean, excess = np.array([0.0, 3, 4e9]), np.array([2.0, 5, 3e9]), np.array([0.5, 1e-3, 0.2])
    found = evaluate("real", "overdispersed_lpdf(y | log(m), excess)", y=y, m=mean, excess=excess)
    expected = stats.nbinom.logpmf(y, 1 / excess, 1 / (1 + mean * excess)) + special.gammaln(y + 1)
    assert found == pytest.approx(expected.sum(), abs=1e-3)


def test_the_surprise_is_standard_and_zero_without_a_variance():
    shapes, each = [0.3, 2.0, 40.0], 2000
    shape = np.repeat(shapes, each)
    cv2 = stats.gamma.ppf(np.tile((np.arange(each) + 0.5) / each, 3), shape, scale=0.2 / shape)
    data = {"cv2": cv2, "shape": shape, "expected": np.full(len(cv2), 0.2), "own": np.arange(1, len(cv2) + 2)}
    *found, absent = evaluate(f"vector[{len(cv2) + 1}]", "surprise(cv2, shape, expected, own)", **data)
    assert absent == 0
    np.testing.assert_allclose(np.reshape(found, (3, each)).mean(axis=1), 0, atol=0.02)
    np.testing.assert_allclose(np.reshape(found, (3, each)).std(axis=1), 1, atol=0.02)


def test_cosine_waves_are_the_discrete_cosine_transform():
    found = evaluate("matrix[7, 7]", "cosine_waves(T)", T=7)
    np.testing.assert_allclose(found, fft.idct(np.eye(7), axis=0, norm="ortho"), atol=1e-12)


def covariance_error(rho, basis):
    periods = len(basis)
    spectrum = evaluate(
        f"vector[{periods}]", "ar1_spectrum(logit(rho), lag_weights(waves))", rho=rho, waves=basis
    )
    assert spectrum.mean() == pytest.approx(1)
    return abs(basis * spectrum @ basis.T - linalg.toeplitz(rho ** np.arange(periods))).max()


def test_the_waves_give_an_autoregression_exactly_at_their_own_autocorrelation():
    assert covariance_error(0.97, waves(24)) < 1e-9


@pytest.mark.parametrize(("rho", "periods"), [(0.1, 24), (0.9, 24), (0.95, 60), (0.98, 60)])
def test_elsewhere_they_come_nearer_than_cosines(rho, periods):
    cosines = fft.idct(np.eye(periods), axis=0, norm="ortho")
    assert covariance_error(rho, waves(periods)) < covariance_error(rho, cosines)


def test_a_sum_is_split_by_the_variances_of_its_parts():
    data = {"total": [[2.0, 2.0]], "first": [[3.0, 3.0]], "second": [[1.0, 1.0]], "z": [0.0, 1.0]}
    found = evaluate("matrix[1, 2]", "first_part(total, first, second, z)", **data)
    np.testing.assert_allclose(found, [[1.5, 1.5 + np.sqrt(0.75)]])
