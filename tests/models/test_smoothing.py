"""The smoothing of reported variances, and the choice of family, which come before CS+ and MV+ sample."""

import numpy as np
import pytest
from scipy import integrate, stats

from sae_core.models.plus.families import Amount, Level, Share, candidates
from sae_core.models.plus.smoothing import Pool, Sample, smooth

CELLS = 200


def smoothed(kind, rate, variance, n, size=None):
    size = np.full(CELLS, 1000.0) if size is None else size
    usable = np.where(variance > 0, variance, np.nan)
    sample = Sample(rate, usable, n, size, np.arange(CELLS), np.zeros(CELLS, int))
    return smooth(sample, candidates(kind, rate, size, np.nansum(n) or size.sum()))


def means_of(draw, n):
    samples = [draw(cell, int(size)) for cell, size in enumerate(n)]
    return np.array([one.mean() for one in samples]), np.array(
        [one.var(ddof=1) / len(one) for one in samples]
    )


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def n(rng):
    return rng.integers(4, 40, CELLS).astype(float)


@pytest.mark.parametrize("kind", ["share", "count"])
def test_a_yes_or_no_trait_gets_its_own_sample_size_declared_or_not(kind, rng, n):
    chance = rng.beta(1, 1, CELLS)
    found = smoothed(kind, *means_of(lambda cell, size: rng.random(size) < chance[cell], n), n)
    assert isinstance(found.family, Share)
    np.testing.assert_allclose(1 / found.dispersion, n, rtol=0.03)
    assert found.doubt.max() < 0.01


@pytest.mark.parametrize("kind", ["count", "mean"])
def test_skewed_amounts_have_a_steady_cv_and_doubtful_variances(kind, rng, n):
    scale = rng.lognormal(-2.5, 0.5, CELLS)
    found = smoothed(kind, *means_of(lambda cell, size: scale[cell] * rng.lognormal(0, 1, size), n), n)
    assert isinstance(found.family, Amount)
    assert found.family.rarity < 0.3
    assert np.median(found.doubt) > 0.02


def test_rare_events_have_a_variance_that_follows_the_rate(rng, n):
    rate = rng.lognormal(-0.5, 0.7, CELLS)
    found = smoothed("count", *means_of(lambda cell, size: rng.poisson(rate[cell], size), n), n)
    assert found.family.rarity > 5
    assert found.lumpiness == pytest.approx(1, abs=0.05)


def test_a_mean_whose_error_ignores_its_level_stays_a_level_and_is_smoothed(rng, n):
    level = rng.uniform(5, 20, CELLS)
    rate, variance = means_of(lambda cell, size: rng.normal(level[cell], 2, size), n)
    found = smoothed("mean", rate, variance, n)
    assert isinstance(found.family, Level)
    before, after = np.log(variance * n / 4), np.log(found.dispersion * found.family.unit**2 * n / 4)
    assert np.sqrt(np.mean(after**2)) < 0.3 * np.sqrt(np.mean(before**2))


def test_a_nearly_complete_count_keeps_its_precision(rng):
    n = np.full(CELLS, 30.0)
    rate, variance = means_of(lambda cell, size: rng.gamma(2, 1, size), n)
    variance[0] /= 200
    found = smoothed("count", rate, variance, n)
    assert found.dispersion[0] < 2 * found.reported[0]
    assert found.dispersion[1:].min() > 50 * found.reported[0]


def test_without_n_a_shares_variances_give_it(rng, n):
    rate, variance = means_of(lambda cell, size: rng.random(size) < 0.3, n)
    found = smoothed("share", rate, variance, np.full(CELLS, np.nan), size=100 * n)
    np.testing.assert_allclose(found.n, n, rtol=0.02)


def test_zeros_in_thin_samples_of_steady_amounts_are_lumpy(rng):
    n = rng.integers(4, 10, CELLS).astype(float)
    rate, variance = means_of(lambda cell, size: rng.gamma(1, 5, size) * (cell % 5 > 0), n)
    found = smoothed("count", rate, variance, n)
    assert found.lumpiness > 3
    zeros = found.family.chance_of_zero(np.ones(CELLS), found.dispersion * found.lumpiness)
    assert zeros.mean() == pytest.approx(0.2, abs=0.08)


def test_the_closed_form_is_the_integral_over_a_groups_dispersion():
    ratio, shape, nu = np.array([0.4, 2.5]), np.array([1.5, 6.0]), 3.0

    def joint(log_s):
        s = np.exp(log_s)
        of_log_ratios = np.prod(stats.gamma.pdf(ratio, shape, scale=s / shape) * ratio)
        return of_log_ratios * stats.invgamma.pdf(s, nu, scale=nu) * s

    total, first, second = (integrate.quad(lambda x, k=k: x**k * joint(x), -8, 8)[0] for k in range(3))
    found = Pool(ratio, shape, np.zeros(2, int), nu, apart=1e-300)
    mean, variance = found.log_multiples(1)
    assert found.log_likelihood == pytest.approx(np.log(total))
    assert mean[0] == pytest.approx(first / total)
    assert variance[0] == pytest.approx(second / total - (first / total) ** 2)


@pytest.mark.parametrize(
    ("family", "rates", "counts", "dispersion", "distribution"),
    [
        (Amount(rarity=0.5), [0.4, 3.0], [0, 7], 0.3, lambda rate: stats.nbinom(5, 0.5 / (0.5 + rate))),
        (Share(), [0.1, 0.8], [0, 10], 0.1, lambda rate: stats.binom(10, rate)),
    ],
)
def test_a_half_deviance_is_its_distributions_log_likelihood_ratio(
    family, rates, counts, dispersion, distribution
):
    rates, y = np.array(rates), np.array(counts) / 10
    expected = distribution(y).logpmf(counts) - distribution(rates).logpmf(counts)
    np.testing.assert_allclose(family.half_deviance(y, rates) / dispersion, expected)
