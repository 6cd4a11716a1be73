import numpy as np
import pytest
from scipy import integrate, stats

from sae_core.posterior.predictive import compound_poisson, normal


@pytest.mark.parametrize("cv", [0.02, 0.5, 2.0])
def test_the_density_and_the_replicates_have_the_mean_and_variance_given(cv):
    theta, variance, rng = np.full(200_000, 30.0), (30 * cv) ** 2, np.random.default_rng(0)
    y = np.r_[0, np.geomspace(1e-6, 30 + 1200 * cv, len(theta) - 1)]
    log_density, new = compound_poisson(y, theta, np.array(variance), rng)
    at_zero, density = np.exp(log_density[0]), np.exp(log_density[1:])
    mass, mean, square = (integrate.trapezoid(density * y[1:] ** power, y[1:]) for power in range(3))
    assert [at_zero + mass, mean, square - mean**2] == pytest.approx([1, 30, variance], rel=1e-4)
    assert [new.mean(), new.var()] == pytest.approx([30, variance], rel=0.03)
    assert (new == 0).mean() == pytest.approx(at_zero, abs=0.005)


def test_a_true_value_of_zero_leaves_every_density_finite():
    log_density, new = compound_poisson(
        np.array([0.0, 5.0]), np.zeros(2), np.ones(2), np.random.default_rng(0)
    )
    assert np.isfinite(log_density).all()
    assert not new.any()


def test_the_normal_is_scipys():
    theta = np.full(50_000, -3.0)
    log_density, new = normal(np.array(2.0), theta, np.array(4.0), np.random.default_rng(0))
    assert log_density[0] == pytest.approx(stats.norm(-3, 2).logpdf(2))
    assert [new.mean(), new.std()] == pytest.approx([-3, 2], rel=0.02)
