"""Fay and Herriot's (1979) model: the EBLUP of each domain's rate by REML, with its second-order error."""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import minimize_scalar

from sae_core.errors import FitError
from sae_core.measures import MEASURES
from sae_core.models.model import Description, Draws, FitInput, Parameter, Solution, SolvedModel
from sae_core.survey.wording import listed

_SCORING_ROUNDS = 25
_MATCHING_ROUNDS = 100
_DUST = 1e-8
NEAREST_TO_A_BOUND = 0.25
"""In standard errors. Draws that stay within a bound, and whose mean is nearer to it, would be a spike."""


class FayHerriot(SolvedModel):
    name = "fay-herriot"
    label = "Fay-Herriot"
    summary = (
        "The standard linear model of area-level rates. For a comparison that every methods board knows."
    )
    measures = MEASURES
    needs_n = False
    uses_variances = True
    default_benchmark = "none"
    aggregates_like_domains = False

    def solution(self, fit: FitInput, count: int, rng: np.random.Generator) -> Solution:
        cells, rows, unit = fit.cells, fit.cells.domains, _unit(fit)
        noise, warnings = _sampling_variances(fit)
        kept = independent_columns(fit.regression.design[fit.sampled])
        if not kept.all():
            names = listed(np.array(fit.regression.labels)[~kept])
            warnings.append(f"The sampled areas say nothing more of {names}, so the coefficient is zero.")
        found = eblup(cells.y[rows] / unit, fit.regression.design[:, kept], noise / unit**2)
        if found.trust.max() < 1e-4:
            warnings.append(
                "The variance between areas is estimated as zero, so every estimate is the regression's. "
                "CS+ allows for the uncertainty of that variance."
            )

        of_beta, of_effects = (_scores(rng, count, width) for width in (kept.sum(), len(rows)))
        own, shared = found.own_variance * unit**2, found.shared * unit[:, None]
        mean, se = found.estimate * unit, np.sqrt(found.mse) * unit
        errors = of_effects * np.sqrt(own) + of_beta @ shared.T
        if len(fit.aggregates):
            mean, errors = _given_totals(fit, mean, errors, own, shared, rng)
            se = errors.std(axis=0, ddof=1)
        least, most = cells.bounds(rows)
        room = np.minimum(NEAREST_TO_A_BOUND * se, (most - least) / 2)
        held = mean.clip(least + room, most - room)
        if (held != mean).any():
            warnings.append(
                f"The linear model puts {cells.named(rows[held != mean])} beyond, or almost at, the limit of "
                "what is possible. Such an estimate is held a quarter of its standard error within the limit."
            )
        beta = np.zeros((count, len(kept)))
        beta[:, kept] = found.beta + of_beta @ found.beta_root.T
        draws = {
            "theta": _with_moments(errors, held, se, least, most),
            "beta": beta,
            "tau": np.full(count, np.sqrt(found.effect_variance)),
            "noise": np.broadcast_to(noise, errors.shape),
            "regression": np.broadcast_to(fit.regression.design[:, kept] @ found.beta * unit, errors.shape),
            "shrinkage": np.broadcast_to(1 - found.trust, errors.shape),
        }
        return Solution(draws, warnings=tuple(warnings))

    def latent(self, fit: FitInput, draws: Draws) -> np.ndarray:
        return draws["theta"]

    def sampling_variance(
        self, fit: FitInput, draws: Draws, theta: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        variance = np.full(theta.shape, np.nan)
        variance[:, fit.cells.domains] = draws["noise"]
        return variance

    def describe(
        self, fit: FitInput, draws: Draws, theta: np.ndarray, variance: np.ndarray, rng: np.random.Generator
    ) -> Description:
        rows = fit.observed
        y, theta, se = fit.cells.y[rows], theta[:, rows], np.sqrt(variance[:, rows])
        below, none = special.ndtr((y - theta) / se).mean(axis=0), special.ndtr(-theta / se).mean(axis=0)
        if fit.cells.measure.may_be_negative:
            return Description(draws["regression"][0], draws["shrinkage"][0], below)
        # What the normal distribution puts below zero is a zero.
        below = np.where(y == 0, none / 2, below)
        return Description(draws["regression"][0], draws["shrinkage"][0], below, p_zero=none)

    def parameters(self, fit: FitInput, draws: Draws) -> list[Parameter]:
        beta = Parameter(
            "beta", fit.regression.reported(draws["beta"]), {"coefficient": fit.regression.labels}
        )
        return [beta, Parameter("tau", draws["tau"], {})]


def _unit(fit: FitInput) -> np.ndarray:
    """What each domain's value is divided by, to be modelled: its offset, if it is an amount."""
    cells = fit.cells
    return cells.size[cells.domains] if cells.measure.adds_up else np.ones(len(cells.domains))


def _sampling_variances(fit: FitInput) -> tuple[np.ndarray, list[str]]:
    """For each domain, on the input's scale, with any warning. A reported zero is never taken as exact."""
    cells, rows, unit = fit.cells, fit.cells.domains, _unit(fit)
    reported = np.where(fit.sampled, cells.variance[rows], np.nan)
    lacking = fit.sampled & ~cells.has_variance[rows]
    smoothed = unit**2 * smoothed_variances(reported / unit**2, cells.n[rows], cells.size[rows])
    if fit.options.variances == "smoothed":
        return smoothed, []
    warning = f"No usable variance for {cells.named(rows[lacking])}, so a smoothed one stands in."
    return np.where(cells.has_variance[rows], reported, smoothed), [warning] if lacking.any() else []


def _scores(rng: np.random.Generator, count: int, width: int) -> np.ndarray:
    """(draw, width): a column is the normal distribution's own quantiles, in a random order."""
    quantiles = special.ndtri((np.arange(count) + 0.5) / count)
    return rng.permuted(np.tile(quantiles[:, None] / quantiles.std(ddof=1), width), axis=0)


def _given_totals(
    fit: FitInput,
    mean: np.ndarray,
    errors: np.ndarray,
    own: np.ndarray,
    shared: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The normal update by the totals' direct estimates, taken as independent and of known variance."""
    cells, totals = fit.cells, fit.aggregates
    weights = cells.tree.members[totals][:, cells.domains].toarray() * cells.scale[cells.domains]
    weights /= cells.scale[totals, None]
    covariance = weights * own + weights @ shared @ shared.T
    gain = np.linalg.solve(covariance @ weights.T + np.diag(cells.variance[totals]), covariance)
    noise = _scores(rng, len(errors), len(totals)) * np.sqrt(cells.variance[totals])
    return mean + (cells.y - cells.add_up(mean))[totals] @ gain, errors + (noise - errors @ weights.T) @ gain


def _with_moments(
    errors: np.ndarray, mean: np.ndarray, se: np.ndarray, least: np.ndarray, most: np.ndarray
) -> np.ndarray:
    """Draws that have this very mean and standard error: normal ones, cut off at any bound that they pass."""
    scores = errors / errors.std(axis=0, ddof=1)
    draws = mean + se * scores
    cut = (draws.min(axis=0) < least) | (draws.max(axis=0) > most)
    centre, spread = mean[cut], se[cut]
    for _ in range(_MATCHING_ROUNDS if cut.any() else 0):
        draws[:, cut] = within = (centre + spread * scores[:, cut]).clip(least[cut], most[cut])
        growth = (se[cut] / np.maximum(within.std(axis=0, ddof=1), se[cut] / 2)).clip(
            max=20 * se[cut] / spread
        )
        centre, spread = mean[cut] + (centre - within.mean(axis=0)) * growth, spread * growth
    return draws


class Eblup(NamedTuple):
    estimate: np.ndarray
    own_variance: np.ndarray
    shared: np.ndarray
    """The errors' covariance is diag(own_variance) + shared · sharedᵀ. The second is the coefficients'."""
    trust: np.ndarray
    """The weight on each direct estimate."""
    beta: np.ndarray
    beta_root: np.ndarray
    """A square root of the coefficients' covariance."""
    effect_variance: float
    effect_variance_se: float
    deviance: float
    """Minus twice the restricted log likelihood, less a constant."""

    @property
    def mse(self) -> np.ndarray:
        return self.own_variance + np.sum(self.shared**2, axis=1)


def eblup(y: np.ndarray, x: np.ndarray, noise: np.ndarray, random: int = 0) -> Eblup:
    """With the mean squared errors of Datta and Lahiri (2000). y is NaN for a domain with no sample.

    The last `random` columns of x have standard normal coefficients, and the others fixed ones.
    """
    seen, fixed = np.isfinite(y), x.shape[1] - random
    ys, xs, noises = y[seen], x[seen], noise[seen]
    if len(ys) <= fixed:
        raise FitError(f"{len(ys)} sampled domains are too few for a regression of {fixed} terms.")
    prior = np.diag(np.arange(x.shape[1]) >= fixed)

    def regress(variance: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        weight = 1 / (variance + noises)
        information = (xs.T * weight) @ xs + prior
        beta = np.linalg.solve(information, xs.T @ (weight * ys))
        squares = weight @ (ys - xs @ beta) ** 2 + beta @ prior @ beta
        return weight, information, beta, squares - np.log(weight).sum() + np.linalg.slogdet(information)[1]

    most = 2 * np.sqrt(ys.var() + noises.mean())
    found = minimize_scalar(
        lambda sd: regress(sd**2)[-1], bounds=(1e-6 * most, most), options={"xatol": 1e-8 * most}
    )
    variance = found.x**2
    weight, information, beta, deviance = regress(variance)
    uncertainty = 2 / (weight @ weight)
    trust, own = np.zeros(len(y)), np.full(len(y), variance)
    trust[seen] = variance * weight
    own[seen] = trust[seen] * noises + 2 * uncertainty * noises**2 * weight**3
    root = np.linalg.cholesky(np.linalg.inv(information))
    return Eblup(
        estimate=trust * np.nan_to_num(y) + (1 - trust) * (x @ beta),
        own_variance=own,
        shared=(1 - trust)[:, None] * x @ root,
        trust=trust,
        beta=beta,
        beta_root=root,
        effect_variance=variance,
        effect_variance_se=np.sqrt(uncertainty),
        deviance=deviance,
    )


def independent_columns(x: np.ndarray) -> np.ndarray:
    """True for each column that those before it do not determine."""
    basis, kept = np.zeros((len(x), 0)), np.zeros(x.shape[1], bool)
    for place, column in enumerate(x.T):
        left = column - basis @ (basis.T @ column)
        if np.linalg.norm(left) > _DUST * np.linalg.norm(column):
            basis, kept[place] = np.column_stack([basis, left / np.linalg.norm(left)]), True
    return kept


def smoothed_variances(variance: np.ndarray, n: np.ndarray, size: np.ndarray) -> np.ndarray:
    """c / n, with c pooled by degrees of freedom; with no n, the power of the size that fits best."""
    usable = np.isfinite(variance) & ~(n < 2)
    if (variance[usable] > 0).sum() < 3:
        raise FitError("fewer than three domains have a usable variance.")
    if np.isfinite(n).any():
        n = np.where(np.isnan(n), np.nanmedian(n), n).clip(1)
        return np.average((n * variance)[usable], weights=(n[usable] - 1).clip(1)) / n
    x = np.column_stack([np.ones(len(size)), np.log(size) - np.log(size).mean()])
    x = x[:, independent_columns(x[usable])]
    return np.exp(x @ log_linear(x[usable], variance[usable], size[usable]))


def log_linear(x: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The coefficients of log E[y], by quasi-Poisson scoring, which takes zeros as they are."""
    mean = (y + np.average(y, weights=weight)) / 2
    for _ in range(_SCORING_ROUNDS):
        working = weight * mean
        beta = np.linalg.solve((x.T * working) @ x, x.T @ (working * (np.log(mean) + y / mean - 1)))
        mean, before = np.exp(x @ beta), mean
        if np.all(np.abs(mean - before) < _DUST * mean):
            break
    return beta
