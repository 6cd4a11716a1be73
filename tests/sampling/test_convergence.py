import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal

from sae_core.sampling import convergence


@pytest.mark.parametrize("draws", [200, 151])
def test_the_figures_are_those_of_arviz(draws):
    rng = np.random.default_rng(3)
    values = np.exp(signal.lfilter([1], [1, -0.6], rng.normal(size=(4, draws, 6)), axis=1))
    values[:, 1:-1:5] = values[:, 0:-2:5]
    values[0, :, 0] *= 3
    ours, cells = convergence.mixing(values).join(convergence.precision(values)), values.transpose(2, 0, 1)
    np.testing.assert_allclose(ours["rhat"], array_stats.rhat(cells))
    np.testing.assert_allclose(ours["ess_bulk"], array_stats.ess(cells))
    np.testing.assert_allclose(convergence.bulk_ess(values), ours["ess_bulk"])
    np.testing.assert_allclose(ours["ess_tail"], array_stats.ess(cells, method="tail", prob=(0.05, 0.95)))
    np.testing.assert_allclose(ours["mcse"], array_stats.mcse(cells))


@pytest.mark.parametrize(
    ("rhats", "ess", "converged"),
    [
        ([], 400, True),
        ([], 399, False),
        ([1.05, 1.02], 400, True),
        ([1.02, 1.02, 1.02], 400, False),
        ([1.051], 400, False),
        ([np.nan], 400, False),
    ],
)
def test_the_rule_for_a_hundred_and_one_cells(rhats, ess, converged):
    rhat = np.append(rhats, np.full(101 - len(rhats), 1.01))
    assert convergence.has_converged(rhat, np.append(ess, np.full(100, 2_000))) is converged
