"""What a user would do without these models. Each takes a survey, and gives figures for its table's rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from sae_core.errors import FitError
from sae_core.measures import COUNT, INTERVAL_Z, MEAN, Measure
from sae_core.survey.types import Predictor, Survey

VERSION = "2"
"""Stored results are keyed by it. A test holds it to the baselines' results."""
DIRECT, SYNTHETIC, FAY_HERRIOT, COMMON_FACTOR = "direct", "synthetic", "fay-herriot", "common-factor"
LABELS = {
    DIRECT: "Direct",
    SYNTHETIC: "Synthetic",
    FAY_HERRIOT: "Fay-Herriot",
    COMMON_FACTOR: "Common factor",
}
SYNTHETIC_RATE = Predictor("synthetic_rate")
_ROUNDS = 25


def direct(survey: Survey) -> pd.DataFrame:
    """The direct estimate, with the normal interval that its reported variance gives."""
    table = survey.table
    figures = pd.DataFrame({"estimate": table["estimate"], "se": np.sqrt(table["variance"])})
    before = figures.groupby([table["level"], table["domain"]]).shift()
    change, reach = (
        figures["estimate"] - before["estimate"],
        INTERVAL_Z * np.hypot(figures["se"], before["se"]),
    )
    return _with_limits(figures).assign(
        sampling_variance=table["variance"], change_lower=change - reach, change_upper=change + reach
    )


@dataclass(eq=False)
class Rates:
    """One period's domains, as rates per 1 of the offset."""

    measure: Measure
    rate: np.ndarray
    variance: np.ndarray
    n: np.ndarray
    offset: np.ndarray
    effort: np.ndarray
    """n, or else the offset."""
    exact: np.ndarray
    x: np.ndarray
    national_rate: float
    given: np.ndarray | None
    """The synthetic rate, if there is one."""


def design_matrix(domains: pd.DataFrame, predictors: Sequence[Predictor]) -> np.ndarray:
    columns = [domains[one.column].to_numpy(float) for one in predictors]
    x = [np.log(column) if one.logged else column for one, column in zip(predictors, columns, strict=True)]
    return np.column_stack([np.ones(len(domains)), *(one - one.mean() for one in x if np.ptp(one))])


def synthetic(survey: Survey) -> pd.DataFrame:
    """The synthetic rate, or else a regression's, brought to the nation's direct estimate."""
    return _by_period(survey, lambda period: period.figures(synthetic_rates(period)))


def synthetic_rates(period: Rates) -> np.ndarray:
    rate = _regression(period, period.measure.kind) if period.given is None else period.given
    average = np.average(rate, weights=period.offset)
    if period.measure.kind == MEAN:
        return rate + period.national_rate - average
    return rate * period.national_rate / average


def fay_herriot(survey: Survey) -> pd.DataFrame:
    """The EBLUP of the rate, by REML, with smoothed variances. Zeros count as any other estimate does."""
    return _by_period(survey, lambda period: period.figures(*fay_herriot_rates(period)))


def fay_herriot_rates(period: Rates) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rates, and the two parts of their errors (see Eblup).

    A count's errors grow with its rate, so it is modelled as a multiple of a log-linear regression's.
    """
    scale = _regression(period, COUNT) if period.measure.kind == COUNT else np.ones(len(period.rate))
    fit = eblup(period.rate / scale, period.x, smoothed(period, period.variance / scale**2))
    return scale * fit.estimate, scale**2 * fit.own_variance, scale[:, None] * fit.shared


def common_factor(survey: Survey) -> pd.DataFrame:
    """A domain's average rate times the period's common factor; for a mean, plus. It has no interval."""
    periods = [_Period(survey, rows) for _, rows in survey.table.groupby("step")]
    rates = common_factor_rates(periods)
    return pd.concat(period.figures(rate) for period, rate in zip(periods, rates, strict=True))


def common_factor_rates(periods: Sequence[Rates]) -> np.ndarray:
    """[period, domain]. Every period has the same domains."""
    rate, offset, effort = (
        np.array([getattr(one, name) for one in periods]) for name in ("rate", "offset", "effort")
    )
    seen = np.isfinite(rate)
    rate, offset, effort = (np.where(seen, values, 0) for values in (rate, offset, effort))
    additive = periods[0].measure.kind == MEAN
    factor = np.full((len(rate), 1), 0.0 if additive else 1.0)

    def fitted(given: np.ndarray, weight: np.ndarray, axis: int) -> np.ndarray:
        top, bottom = (weight * (rate - given), weight) if additive else (weight * rate, weight * given)
        return top.sum(axis, keepdims=True) / bottom.sum(axis, keepdims=True).clip(1e-300)

    for _ in range(_ROUNDS):
        average = fitted(factor, effort, 0)
        factor = fitted(average, offset, 1)
    return np.where(
        seen.any(axis=0),
        average + factor if additive else average * factor,
        [[one.national_rate] for one in periods],
    )


BASELINES: dict[str, Callable[[Survey], pd.DataFrame]] = {
    DIRECT: direct,
    SYNTHETIC: synthetic,
    FAY_HERRIOT: fay_herriot,
    COMMON_FACTOR: common_factor,
}


def suitable(is_panel: bool) -> list[str]:
    return [name for name in BASELINES if is_panel or name != COMMON_FACTOR]


class Eblup(NamedTuple):
    estimate: np.ndarray
    effect_variance: float
    own_variance: np.ndarray
    shared: np.ndarray
    """The errors' covariance is diag(own_variance) + shared · sharedᵀ, from the coefficients."""


def eblup(y: np.ndarray, x: np.ndarray, noise: np.ndarray) -> Eblup:
    """Fay and Herriot's (1979) model by REML, with Datta and Lahiri's (2000) errors. y may be NaN."""
    seen = np.isfinite(y)
    ys, xs, noises = y[seen], x[seen], noise[seen]

    def solve(variance: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        weight = 1 / (variance + noises)
        information = (xs.T * weight) @ xs
        return weight, information, np.linalg.solve(information, xs.T @ (weight * ys))

    def deviance(sd: float) -> float:
        weight, information, beta = solve(sd**2)
        return np.linalg.slogdet(information)[1] - np.log(weight).sum() + weight @ (ys - xs @ beta) ** 2

    most = 2 * np.sqrt(ys.var() + noises.mean())
    variance = minimize_scalar(deviance, bounds=(1e-6 * most, most), options={"xatol": 1e-8 * most}).x ** 2
    weight, information, beta = solve(variance)
    trust, own = np.zeros(len(y)), np.full(len(y), variance)
    trust[seen] = variance * weight
    own[seen] = trust[seen] * noises + 4 * noises**2 * weight**3 / (weight @ weight)
    shared = (1 - trust)[:, None] * x @ np.linalg.cholesky(np.linalg.inv(information))
    return Eblup(trust * np.nan_to_num(y) + (1 - trust) * (x @ beta), variance, own, shared)


class _Period(Rates):
    """Those of a period of a study's survey, with the way back to all its rows."""

    def __init__(self, survey: Survey, rows: pd.DataFrame) -> None:
        self.measure, self.rows = survey.measure, rows
        self.is_domain = (rows["level"] == "domain").to_numpy()
        offset = rows["offset"].to_numpy(float)
        self.to_rate = self.measure.amount(1.0, offset) / offset
        rate = rows["estimate"].to_numpy(float) * self.to_rate
        self.national_rate = rate[(rows["level"] == "nation").to_numpy()].item()
        self.rate, self.offset = rate[self.is_domain], offset[self.is_domain]
        self.variance = (rows["variance"].to_numpy(float) * self.to_rate**2)[self.is_domain]
        self.exact = rows["controlled"].to_numpy(bool)[self.is_domain]
        self.n = rows["n"].to_numpy(float)[self.is_domain]
        self.effort = self.n if survey.has_respondents else self.offset
        self.x = design_matrix(rows[self.is_domain], survey.predictors)
        given = rows.get(SYNTHETIC_RATE.column)
        self.given = None if given is None else given.to_numpy()[self.is_domain]

    def figures(
        self, rate: np.ndarray, own: np.ndarray | None = None, shared: np.ndarray | None = None
    ) -> pd.DataFrame:
        """Every row's estimate from the domains' rates, and its interval from their errors (see Eblup)."""
        least, most = self.measure.bounds(self.rows["offset"].to_numpy(float))
        top = (most * self.to_rate)[self.is_domain]
        rate = np.where(self.exact, self.rate, rate.clip(least, top))
        figures = pd.DataFrame({"estimate": self._totals(rate * self.offset)}, self.rows.index)
        to_value = self.measure.value(1.0, self.rows["offset"].to_numpy(float))
        if own is None or shared is None:
            return figures.mul(to_value, axis=0)
        weight = self.offset * ~self.exact
        variance = self._totals(own * weight**2) + sum(self._totals(part * weight) ** 2 for part in shared.T)
        figures = _with_limits(figures.assign(se=np.sqrt(variance)).mul(to_value, axis=0))
        return figures.assign(
            lower=np.maximum(figures["lower"], least), upper=np.minimum(figures["upper"], most)
        )

    def _totals(self, amounts: np.ndarray) -> np.ndarray:
        region = pd.factorize(self.rows["region"])[0]
        totals = np.bincount(region[self.is_domain], amounts, region.max() + 1)[region]
        totals[(self.rows["level"] == "nation").to_numpy()] = amounts.sum()
        totals[self.is_domain] = amounts
        return totals


def _by_period(survey: Survey, estimate: Callable[[_Period], pd.DataFrame]) -> pd.DataFrame:
    """Each period is a fit of its own, and one that fails has its reason in `error`."""
    parts = []
    for step, rows in survey.table.groupby("step"):
        try:
            parts.append(estimate(_Period(survey, rows)).assign(fit=step, error=""))
        except (FitError, np.linalg.LinAlgError) as error:
            parts.append(pd.DataFrame({"estimate": np.nan, "fit": step, "error": str(error)}, rows.index))
    return pd.concat(parts)


def _with_limits(figures: pd.DataFrame) -> pd.DataFrame:
    reach = INTERVAL_Z * figures["se"]
    return figures.assign(lower=figures["estimate"] - reach, upper=figures["estimate"] + reach)


def _regression(period: Rates, kind: str) -> np.ndarray:
    """Each domain's expected rate: linear for a mean, else log-linear. The better sampled count for more."""
    seen = np.isfinite(period.rate)
    x, y, weight = period.x[seen], period.rate[seen], period.effort[seen]
    if kind == MEAN:
        return period.x @ np.linalg.solve((x.T * weight) @ x, x.T @ (weight * y))
    if (y > 0).sum() <= x.shape[1]:
        raise FitError("too few domains have an estimate above zero.")
    return np.exp(period.x @ _log_linear(x, y, weight))


def _log_linear(x: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The coefficients of log E[y], by quasi-Poisson scoring, which takes zeros as they are."""
    mean = (y + np.average(y, weights=weight)) / 2
    for _ in range(_ROUNDS):
        working = weight * mean
        beta = np.linalg.solve((x.T * working) @ x, x.T @ (working * (np.log(mean) + y / mean - 1)))
        mean = np.exp(x @ beta)
    return beta


def smoothed(period: Rates, variance: np.ndarray) -> np.ndarray:
    """c / n, with c pooled by degrees of freedom; with no n, the power of the offset that fits best."""
    usable = np.isfinite(variance) & ~period.exact & ~(period.n < 2)
    if (variance[usable] > 0).sum() < 3:
        raise FitError("fewer than three domains have a usable variance.")
    if np.isfinite(period.n).any():
        n = period.n[usable]
        return np.average(n * variance[usable], weights=n - 1) / period.n.clip(1)
    size = np.log(period.offset)
    x = np.column_stack([np.ones(len(size)), size - size.mean()][: 1 + (np.ptp(size[usable]) > 0)])
    return np.exp(x @ _log_linear(x[usable], variance[usable], period.offset[usable]))
