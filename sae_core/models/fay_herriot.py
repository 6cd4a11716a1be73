"""Fay and Herriot's (1979) model: the EBLUP of each domain's rate by REML, with its second-order error."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from sae_core.errors import FitError

_SCORING_ROUNDS = 25
_DUST = 1e-8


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
