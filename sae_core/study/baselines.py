"""What a user would do without these models: the baselines of studies and evaluations alike."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN, NATION, smallest_areas
from sae_core.errors import FitError
from sae_core.measures import COUNT, INTERVAL_Z, MEAN, SHARE
from sae_core.models.fay_herriot import Eblup, eblup, independent_columns, log_linear, smoothed_variances
from sae_core.survey.types import Predictor, Survey

DIRECT, SYNTHETIC, FAY_HERRIOT, COMMON_FACTOR = "direct", "synthetic", "fay-herriot", "common-factor"
BASELINES = {
    DIRECT: "Direct",
    SYNTHETIC: "Synthetic",
    FAY_HERRIOT: "Fay-Herriot",
    COMMON_FACTOR: "Common factor",
}
VERSIONS = dict.fromkeys(BASELINES, "2") | {FAY_HERRIOT: "3"}
"""Stored results are keyed by them. A test holds them to the baselines' results."""
SYNTHETIC_RATE = Predictor("synthetic_rate")
_ROUNDS = 25
_REGIONS_SHARES = np.array([0.1, 0.3, 0.9])
"""Of the variance between domains, those that REML chooses among, besides none, for the regions'."""


class Trial(NamedTuple):
    """The direct estimates that a method is given, as rates per 1 of the offset. Any withheld are NaN."""

    rate: np.ndarray
    variance: np.ndarray
    n: np.ndarray


class Rates(NamedTuple):
    """A baseline's estimates. The errors' covariance within a period is diag(own) + shared · sharedᵀ."""

    rate: np.ndarray
    own: np.ndarray
    """NaN for a baseline that has no interval."""
    shared: dict[int, np.ndarray]
    """By wave."""
    errors: dict[int, str]
    """Why a wave could not be fitted."""


@dataclass(frozen=True, eq=False)
class Domains:
    """A survey of one industry's domains, with no totals, as arrays over its rows."""

    survey: Survey
    national: np.ndarray | None = None
    """The nation's direct rate in each wave. Without it, that of the sampled domains is used."""

    def column(self, name: str) -> np.ndarray:
        return self.survey.table[name].to_numpy(float)

    @cached_property
    def to_rate(self) -> np.ndarray:
        """From the input's scale to a rate per 1 of the offset."""
        offset = np.nan_to_num(self.column("offset"), nan=1.0)
        return self.survey.measure.amount(1.0, offset) / offset

    @cached_property
    def whole(self) -> Trial:
        n = self.column("n")
        rate = np.where(n == 0, np.nan, self.column("estimate") * self.to_rate)
        return Trial(rate, self.column("variance") * self.to_rate**2, n)

    @cached_property
    def exact(self) -> np.ndarray:
        return self.survey.table["controlled"].eq(True).to_numpy()

    @cached_property
    def domain(self) -> np.ndarray:
        return pd.factorize(self.survey.table["domain"], sort=True)[0]

    @cached_property
    def wave(self) -> np.ndarray:
        return pd.factorize(self.survey.table["step"], sort=True)[0]

    @cached_property
    def size(self) -> np.ndarray:
        """The offset; without one n; and without that, the precision that the variances imply."""
        if self.survey.has_offsets:
            return self.column("offset")
        rate, variance, size = self.whole
        if not self.survey.has_respondents:
            spread = rate * (1 - rate) if self.survey.measure.kind == SHARE else 1
            size = spread / np.where((variance > 0) & ~self.exact, variance, np.nan)
        return np.where(size > 0, size, np.min(size, where=size > 0, initial=1e300))

    @cached_property
    def effort(self) -> np.ndarray:
        """How well each cell is sampled: n, or else the size."""
        n = self.whole.n
        return np.where(np.isnan(n), np.nanmedian(n), n) if np.isfinite(n).any() else self.size

    @cached_property
    def x(self) -> np.ndarray:
        """The intercept and the predictors."""
        predictors = self.survey.predictors
        x = [np.log(self.column(one.column)) if one.logged else self.column(one.column) for one in predictors]
        return np.column_stack([np.ones(len(self.wave)), *(one - one.mean() for one in x)])

    @cached_property
    def regions(self) -> np.ndarray:
        """A column of 0 and 1 for each area at the level above the domains."""
        return pd.get_dummies(smallest_areas(self.survey.table)).to_numpy(float)

    def estimated(self, name: str, sample: Trial) -> Rates:
        """A baseline's rates from this sample of the cells. Each wave is a fit of its own."""
        found = Rates(np.full(len(self.wave), np.nan), np.full(len(self.wave), np.nan), {}, {})
        if name == DIRECT:
            return found._replace(rate=sample.rate)
        if name == COMMON_FACTOR:
            found.rate[:] = self._common_factor(sample)
        else:
            for wave in range(self.wave.max() + 1):
                rows = np.flatnonzero(self.wave == wave)
                try:
                    if name == SYNTHETIC:
                        found.rate[rows] = self._synthetic(sample, rows)
                    else:
                        fit = self.fay_herriot(sample, rows)
                        found.rate[rows], found.own[rows], found.shared[wave] = fit[:3]
                except (FitError, np.linalg.LinAlgError) as error:
                    found.errors[wave] = str(error)
        least, most = {MEAN: (-np.inf, np.inf), SHARE: (0, 1), COUNT: (0, np.inf)}[self.survey.measure.kind]
        return found._replace(rate=np.where(self.exact, sample.rate, found.rate.clip(least, most)))

    def regression(self, sample: Trial, rows: np.ndarray) -> np.ndarray:
        """Expected rates: linear for a mean, else log-linear. The better sampled count for more."""
        seen = np.isfinite(sample.rate[rows])
        x = self.x[rows][:, independent_columns(self.x[rows[seen]])]
        y, weight = sample.rate[rows[seen]], self.effort[rows[seen]]
        if len(y) <= x.shape[1] + 1:
            raise FitError("there are too few sampled domains for so many predictors.")
        if self.survey.measure.kind == MEAN:
            return x @ np.linalg.solve((x[seen].T * weight) @ x[seen], x[seen].T @ (weight * y))
        if (y > 0).sum() <= x.shape[1]:
            raise FitError("too few domains have an estimate above zero.")
        return np.exp(x @ log_linear(x[seen], y, weight))

    def fay_herriot(self, sample: Trial, rows: np.ndarray) -> Eblup:
        """With smoothed variances, and a random effect for each region.

        A count's errors grow with its rate, so it is modelled as a multiple of a log-linear regression's.
        """
        scale = self.regression(sample, rows) if self.survey.measure.kind == COUNT else np.ones(len(rows))
        y, seen = sample.rate[rows] / scale, np.isfinite(sample.rate[rows])
        reported = np.where(seen & ~self.exact[rows], sample.variance[rows] / scale**2, np.nan)
        noise = smoothed_variances(reported, sample.n[rows], self.size[rows])
        x = self.x[rows][:, independent_columns(self.x[rows[seen]])]
        fit, regions = eblup(y, x, noise), self.regions[rows]
        if regions.shape[1] > 1:
            spreads = np.sqrt(_REGIONS_SHARES * (fit.effect_variance + fit.effect_variance_se))
            others = (eblup(y, np.hstack([x, sd * regions]), noise, regions.shape[1]) for sd in spreads)
            fit = min(fit, *others, key=lambda one: one.deviance)
        return fit._replace(
            estimate=scale * fit.estimate,
            own_variance=scale**2 * fit.own_variance,
            shared=scale[:, None] * fit.shared,
        )

    def _synthetic(self, sample: Trial, rows: np.ndarray) -> np.ndarray:
        """The synthetic rate, or else a regression's, brought to the nation's direct estimate."""
        is_mean = self.survey.measure.kind == MEAN
        if self.survey.predictors == (SYNTHETIC_RATE,) and not is_mean:
            rate = self.column(SYNTHETIC_RATE.column)[rows]
        else:
            rate = self.regression(sample, rows)
        counted = np.isfinite(sample.rate[rows]) | (self.national is not None)
        if not counted.any():
            raise FitError("no domain is sampled.")
        average = np.average(rate, weights=self.size[rows] * counted)
        nation = self.national_rates(sample)[self.wave[rows[0]]]
        return rate + nation - average if is_mean else rate * nation / average

    def _common_factor(self, sample: Trial) -> np.ndarray:
        """A domain's average rate times the period's common factor; for a mean, plus."""
        seen, rate = np.isfinite(sample.rate), np.nan_to_num(sample.rate)
        additive = self.survey.measure.kind == MEAN

        def fitted(given: np.ndarray, weight: np.ndarray, group: np.ndarray) -> np.ndarray:
            top, bottom = (weight * (rate - given), weight) if additive else (weight * rate, weight * given)
            return (np.bincount(group, top) / np.bincount(group, bottom).clip(1e-300))[group]

        factor = np.full(len(rate), 0.0 if additive else 1.0)
        for _ in range(_ROUNDS):
            average = fitted(factor, seen * self.effort, self.domain)
            factor = fitted(average, seen * self.size, self.wave)
        known = np.bincount(self.domain, seen)[self.domain] > 0
        return np.where(
            known, average + factor if additive else average * factor, self.national_rates(sample)[self.wave]
        )

    @np.errstate(invalid="ignore")
    def national_rates(self, sample: Trial) -> np.ndarray:
        if self.national is not None:
            return self.national
        weight = self.size * np.isfinite(sample.rate)
        return np.bincount(self.wave, weight * np.nan_to_num(sample.rate)) / np.bincount(self.wave, weight)


def suitable(is_panel: bool) -> list[str]:
    return [name for name in BASELINES if is_panel or name != COMMON_FACTOR]


def figures(name: str, survey: Survey) -> pd.DataFrame:
    """A baseline's estimates and intervals for every row of a study's survey, totals included."""
    table, measure = survey.table, survey.measure
    if name == DIRECT:
        return _direct(table)
    offset = table["offset"].to_numpy(float)
    is_domain, is_nation = (table["level"].eq(level).to_numpy() for level in (DOMAIN, NATION))
    national = (measure.amount(table["estimate"], offset) / offset)[is_nation].to_numpy()
    domains = Domains(replace(survey, table=table[is_domain]), national)
    found = domains.estimated(name, domains.whole)

    wave, region = pd.factorize(table["step"], sort=True)[0], pd.factorize(table["region"])[0]
    amount, variance = np.full((2, len(table)), np.nan)
    for number in range(wave.max() + 1):
        rows, own = wave == number, domains.wave == number

        def totals(values: np.ndarray, rows: np.ndarray = rows) -> np.ndarray:
            sums = np.bincount(region[rows & is_domain], values, region.max() + 1)[region[rows]]
            sums[is_nation[rows]], sums[is_domain[rows]] = values.sum(), values
            return sums

        amount[rows] = totals(found.rate[own] * domains.size[own])
        if number in found.shared:
            weight = (domains.size * ~domains.exact)[own]
            variance[rows] = totals(found.own[own] * weight**2)
            variance[rows] += sum(totals(part * weight) ** 2 for part in found.shared[number].T)
    estimate, se = measure.value(amount, offset), measure.value(np.sqrt(variance), offset)
    lower, upper = np.clip([estimate - INTERVAL_Z * se, estimate + INTERVAL_Z * se], *measure.bounds(offset))
    columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
    fit = np.zeros_like(wave) if name == COMMON_FACTOR else wave
    return pd.DataFrame(columns, table.index).assign(fit=fit, error=[found.errors.get(one) for one in wave])


def _direct(table: pd.DataFrame) -> pd.DataFrame:
    """With the normal intervals that the reported variances give."""
    now = pd.DataFrame({"estimate": table["estimate"], "se": np.sqrt(table["variance"])})
    before = now.groupby([table["level"], table["domain"]]).shift()
    change, reach = now["estimate"] - before["estimate"], INTERVAL_Z * np.hypot(now["se"], before["se"])
    return now.assign(
        lower=now["estimate"] - INTERVAL_Z * now["se"],
        upper=now["estimate"] + INTERVAL_Z * now["se"],
        sampling_variance=table["variance"],
        change_lower=change - reach,
        change_upper=change + reach,
    )
