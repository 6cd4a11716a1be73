"""The first step of CS+ and MV+: from noisy reported variances to each cell's dispersion s.

    reported dispersion ~ Gamma(shape h, mean s)          1 / s ~ Gamma(shape pooling, mean n / c)

A few cells have an s of their own instead, as a nearly complete count does. The reported dispersion is the
variance over V(y), so it is read *given* the estimate, and cannot be mistaken for evidence about it. The
step has closed forms, and its few parameters are set at their posterior mode.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from sae_core.models.plus.families import Amount, Family, Level
from sae_core.models.priors import LOGNORMAL, PRIORS, Prior

FAMILY_MARGIN = 3.0
"""In log likelihood: how much better another family must explain the variances than the measure's own."""
_APART_VARIANCE = 2.5**2
"""Of log s, in a group whose variance is unrelated to the others."""
_ASSUMED_RESPONDENTS = 30.0
"""Behind a typical estimate, where neither the table nor the variances say."""


class _Parameters(NamedTuple):
    level: float
    pooling: float
    steadiness: float
    rarity: float
    """This and the next belong to an amount alone."""
    lumpiness: float


@dataclass(frozen=True, eq=False)
class Sample:
    """The sampled cells of one fit. Rates and their variances are per 1 of the offset."""

    rate: np.ndarray
    variance: np.ndarray
    """NaN where it is not usable."""
    n: np.ndarray
    """NaN where it is not known."""
    size: np.ndarray
    domain: np.ndarray
    """A number from 0, shared by a domain's periods."""
    time: np.ndarray


@dataclass(frozen=True, eq=False)
class Smoothed:
    """What is known of each sampled cell's dispersion."""

    family: Family
    n: np.ndarray
    """As given, or as the variances imply."""
    at_one: float
    """s for a typical sample of one."""
    usual: np.ndarray
    """s from the sample's size, and from what its domain's periods together add to that."""
    dispersion: np.ndarray
    """s, with the cell's own reported variance too."""
    uncertainty: np.ndarray
    """The variance of log s."""
    shape: np.ndarray
    """h."""
    reported: np.ndarray
    """The reported dispersion; NaN where there is none."""
    doubt: np.ndarray
    """From 0 to 1: how far the sample is too thin for its respondents' tails, so that it understates s."""
    lumpiness: float
    """How many times greater s is as far as the chance of a zero goes. It is 1 or more."""
    level_sd: float
    """The standard error of log c."""
    log_likelihood: float
    """Of the logarithms of the reported variances, less the parameters' penalty."""

    def surprise(self, time: np.ndarray) -> np.ndarray:
        """How far each reported error lies above its cell's own, in standard deviations. Zero if none.

        What a period's cells have in common is taken out: it is a real change, and no accident of sampling.
        """
        mean_root = special.poch(self.shape, 0.5) / np.sqrt(self.shape)
        root = np.sqrt(self.reported / self.dispersion * np.exp(self.uncertainty / 4))
        score = (root - mean_root) / np.sqrt(1 - mean_root**2)
        usable = ~np.isnan(score)
        common = np.bincount(time, np.nan_to_num(score)) / np.maximum(np.bincount(time, usable), 1)
        return np.where(usable, score - common[time], 0.0)


def smooth(sample: Sample, families: list[Family], priors: Mapping[str, Prior] = PRIORS) -> Smoothed:
    """By the first of `families`, unless another explains the reported variances clearly better."""
    own, *others = (_Smoother(sample, family, priors).result() for family in families)
    for other in others:
        alike = np.array_equal(np.isnan(other.reported), np.isnan(own.reported))
        if alike and other.log_likelihood > own.log_likelihood + FAMILY_MARGIN:
            return other
    return own


class Pool:
    """Groups of cells that share one multiple of c / n. `ratio` is a reported dispersion over c / n."""

    def __init__(
        self, ratio: np.ndarray, shape: np.ndarray, group: np.ndarray, pooling: float, apart: float
    ) -> None:
        self._shape, self._total = np.bincount(group, shape), np.bincount(group, shape * ratio)
        self._seen, self._pooling = np.flatnonzero(self._shape), pooling
        usual = np.log1p(-apart) + self._log_marginal(pooling)
        either = np.logaddexp(usual, np.log(apart) + self._log_marginal_apart())
        self._is_apart = -np.expm1(usual - either)
        self.log_likelihood = float(
            either.sum() + shape @ np.log(shape * ratio) - special.gammaln(shape).sum()
        )

    def _log_marginal(self, pooling: float) -> np.ndarray:
        shape, total = self._shape[self._seen], self._total[self._seen]
        constant = special.gammaln(pooling + shape) - special.gammaln(pooling)
        return constant - pooling * np.log1p(total / pooling) - shape * np.log(pooling + total)

    def _log_marginal_apart(self) -> np.ndarray:
        """The log of a gamma variable is taken as normal."""
        shape, total = self._shape[self._seen], self._total[self._seen]
        spread = _APART_VARIANCE + _trigamma(shape)
        alone = np.log(total) - special.digamma(shape)
        return (
            special.gammaln(shape)
            - shape * np.log(total)
            - (np.log(2 * np.pi * spread) + alone**2 / spread) / 2
        )

    def log_multiples(self, groups: int) -> tuple[np.ndarray, np.ndarray]:
        """The posterior mean and variance of the log of each group's multiple."""
        shape, total = (np.pad(sums, (0, groups - len(sums))) for sums in (self._shape, self._total))
        mean = np.log(self._pooling + total) - special.digamma(self._pooling + shape)
        variance, seen, chance = _trigamma(self._pooling + shape), self._seen, self._is_apart
        noise = _trigamma(shape[seen])
        trust = _APART_VARIANCE / (_APART_VARIANCE + noise)
        gap = trust * (np.log(total[seen]) - special.digamma(shape[seen])) - mean[seen]
        variance[seen] += chance * (trust * noise - variance[seen] + (1 - chance) * gap**2)
        mean[seen] += chance * gap
        return mean, variance


def _trigamma(x: np.ndarray) -> np.ndarray:
    """To five digits. SciPy's is exact, but far slower."""
    far = x + 3
    tail = (1 + (0.5 + (1 - 0.2 / far**2) / (6 * far)) / far) / far
    return 1 / x**2 + 1 / (x + 1) ** 2 + 1 / (x + 2) ** 2 + tail


def _rounded(values: np.ndarray) -> np.ndarray:
    """To seven digits. The optimiser would magnify the last ones, which a change of units disturbs."""
    return values.astype(np.float32).astype(float)


class _Smoother:
    """One family's reported dispersions, pooled by domain and then by cell."""

    def __init__(self, sample: Sample, family: Family, priors: Mapping[str, Prior]) -> None:
        self._family, self._domain = family, sample.domain
        self._y = _rounded(family.standard(sample.rate))
        self._usable = ~np.isnan(sample.variance) & (family.variance(self._y) > 0)
        self._variance = _rounded(sample.variance[self._usable] / family.unit**2)
        reported = family.dispersion(self._y[self._usable], self._variance)[0]
        self._n = _rounded(_respondents(sample, self._usable, reported, family))
        level = float(np.mean(reported * self._n[self._usable])) if len(reported) else 1.0
        self._priors = {**priors, "level": Prior(level, priors["wide"].centre, LOGNORMAL, "c")}
        self._foreseen = _foreseen(sample, self._y, self._n / level)

    def result(self) -> Smoothed:
        cells = np.arange(len(self._y))
        is_panel = len(np.unique(self._domain)) < len(cells)
        start = _Parameters(*(self._priors[name].centre for name in _Parameters._fields))
        free: tuple[str, ...] = ("level", "pooling", "steadiness")
        if isinstance(self._family, Amount):
            # In a panel, a domain's own series says what its zeros mean.
            free += ("rarity",) if is_panel else ("rarity", "lumpiness")
        found, score = self._mode(self._domain, start, free, np.ones(len(cells)))
        own, uncertainty = self._pool(found, self._domain, 1.0).log_multiples(self._domain.max() + 1)
        typical, own, uncertainty = own.mean(), own[self._domain], uncertainty[self._domain]
        of_domain = np.zeros(len(cells))
        evidence = np.bincount(self._domain, self._shape(found) * self._usable)
        information = np.sum(evidence * found.pooling / (evidence + found.pooling))
        if is_panel:
            of_domain = own - typical
            found, _ = self._mode(cells, found, ("level", "pooling", "steadiness"), np.exp(of_domain))
            own, more = self._pool(found, cells, np.exp(of_domain)).log_multiples(len(cells))
            typical, uncertainty = own.mean(), uncertainty + more
        family, shape = self._family_at(found), self._shape(found)
        reported = np.full(len(cells), np.nan)
        reported[self._usable] = family.dispersion(self._y[self._usable], self._variance)[0]
        at_one = found.level * float(np.exp(typical))
        return Smoothed(
            family=family,
            n=self._n,
            at_one=at_one,
            usual=at_one / self._n * np.exp(of_domain),
            dispersion=found.level / self._n * np.exp(of_domain + own),
            uncertainty=uncertainty,
            shape=shape,
            reported=reported,
            doubt=1 / (1 + (found.steadiness / self._priors["heavy_tails"].centre) ** 2 + shape / 10),
            lumpiness=_lumpiness(found),
            level_sd=float((self._priors["level"].spread ** -2 + information) ** -0.5),
            log_likelihood=score,
        )

    def _mode(
        self, group: np.ndarray, start: _Parameters, free: tuple[str, ...], multiple: np.ndarray
    ) -> tuple[_Parameters, float]:
        """The best values of the `free` parameters, and their penalised likelihood without the zeros'."""
        centre, spread = np.array([self._priors[name][:2] for name in free]).T

        def at(scores: np.ndarray) -> _Parameters:
            values = centre * np.exp(np.clip(spread * scores, -14, 14))
            return start._replace(**dict(zip(free, values, strict=True)))

        def of_variances(scores: np.ndarray) -> float:
            return self._pool(at(scores), group, multiple).log_likelihood - scores @ scores / 2

        def loss(scores: np.ndarray) -> float:
            return -(of_variances(scores) + self._of_zeros(at(scores), multiple)) / len(group)

        limits = [(0.0 if name == "lumpiness" else -6.0, 6.0) for name in free]
        # SciPy loads its optimisers here, and so not for a page that only wants a model's name.
        best = scipy.optimize.minimize(loss, np.zeros(len(free)), method="L-BFGS-B", bounds=limits, tol=1e-5)
        return at(best.x), of_variances(best.x)

    def _pool(self, at: _Parameters, group: np.ndarray, multiple: np.ndarray | float) -> Pool:
        usable = self._usable
        reported, gradient = self._family_at(at).dispersion(self._y[usable], self._variance)
        ratio = reported * (self._n / at.level / multiple)[usable]
        pool = Pool(ratio, self._shape(at)[usable], group[usable], at.pooling, self._priors["apart"].centre)
        pool.log_likelihood += np.log(gradient).sum()
        return pool

    def _of_zeros(self, at: _Parameters, multiple: np.ndarray) -> float:
        """Which estimates are zero says how rare and how lumpy the events are, where the variances cannot."""
        if not isinstance(self._family, Amount):
            return 0.0
        dispersion = at.level / self._n * multiple * _lumpiness(at)
        chance = self._family_at(at).chance_of_zero(self._foreseen, dispersion).mean(axis=0)
        chance += self._priors["apart"].centre * (0.5 - chance)
        return float(np.log(np.where(self._y == 0, chance, 1 - chance)).sum())

    def _family_at(self, at: _Parameters) -> Family:
        family = self._family
        return replace(family, rarity=float(at.rarity)) if isinstance(family, Amount) else family

    def _shape(self, at: _Parameters) -> np.ndarray:
        least, most = (self._priors[name].centre for name in ("least_degrees", "most_degrees"))
        return 0.5 / (1 / (least + at.steadiness * np.maximum(self._n - 1, 0)) + 1 / most)


def _lumpiness(at: _Parameters) -> float:
    """Rare events already give as many zeros as their variance allows, so only amounts have room for more."""
    return float(at.lumpiness ** (1 / (1 + at.rarity) ** 2))


def _foreseen(sample: Sample, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(case, cell): rates that a cell might have, before its own sample is seen.

    They are its domain's rate in other periods, drawn towards each of a spread like that of the estimates.
    """
    y = np.maximum(y, 0)
    spread = np.quantile(y[y > 0], [0.1, 0.3, 0.5, 0.7, 0.9]) if y.any() else np.ones(1)
    level = ((np.bincount(sample.time, weight * y) + 1) / (np.bincount(sample.time, weight) + 1))[sample.time]
    others, evidence = (
        np.bincount(sample.domain, values)[sample.domain] - values for values in (weight * y, weight * level)
    )
    return level * (np.maximum(others, 0) + (spread / spread.mean())[:, None]) / (evidence + 1)


def _respondents(sample: Sample, usable: np.ndarray, reported: np.ndarray, family: Family) -> np.ndarray:
    """n. Where it is blank, the power of the offset that the other n follow, or else the variances."""
    known = sample.n > 0
    if known.all():
        return sample.n
    log_size = np.log(sample.size)
    rows, log_n = (known, np.log(sample.n[known])) if known.any() else (usable, -np.log(reported))
    if not rows.any():
        return _ASSUMED_RESPONDENTS * np.exp(log_size - np.median(log_size)).clip(1 / _ASSUMED_RESPONDENTS)
    if not known.any() and isinstance(family, Level):  # its variance has no natural unit to count in
        log_n += np.log(_ASSUMED_RESPONDENTS) - np.median(log_n)
    centred = log_size - log_size[rows].mean()
    power = np.clip(centred[rows] @ log_n / (centred[rows] @ centred[rows] + 1e-9), 0, 1)
    implied = np.exp(np.median(log_n - power * centred[rows]) + power * centred)
    return np.where(known, sample.n, np.maximum(implied, 1))
