"""What the paper's three models share: a Poisson-lognormal likelihood about one regression."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sae_core.models.model import Description, Draws, FitInput, Model, Parameter
from sae_core.models.regression import RoughFit
from sae_core.sampling.coordinates import Coordinate

NOMINAL_RESPONDENTS = 100
"""Where there is no n, a domain of median size is given this many, and the others in proportion."""
LOG_KAPPA_SCALE = 3.0
"""Of its prior, as in the Stan programs."""
_LARGEST_PHI2 = 50.0
"""Keeps the far tail of an imputed variance finite. Only its median is reported."""


class LognormalModel(Model):
    """The equations open stan/cs.stan. They speak of amounts, whatever the input's scale."""

    @abstractmethod
    def phi2(self, fit: FitInput, draws: Draws, m: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(draw, row): φ², NaN where the model has none. `m` is the mean of y where its sample finds some."""

    def regression_mean(self, fit: FitInput, draws: Draws) -> np.ndarray:
        """(draw, domain): the mean of λ."""
        return draws["beta"] @ fit.regression.design.T

    def pit_cv2(self, fit: FitInput, draws: Draws, true_cv2: np.ndarray) -> np.ndarray | float:
        return np.nan

    def latent(self, fit: FitInput, draws: Draws) -> np.ndarray:
        return np.exp(fit.log_offset + draws["lambda"]) / fit.cells.scale[fit.cells.domains]

    def sampling_variance(
        self, fit: FitInput, draws: Draws, theta: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        theta = theta * fit.cells.scale
        m = theta / _chance_of_some(fit, draws, theta)
        return theta * (1 + m * np.expm1(self.phi2(fit, draws, m, rng)) + (m - theta)) / fit.cells.scale**2

    def describe(
        self, fit: FitInput, draws: Draws, theta: np.ndarray, variance: np.ndarray, rng: np.random.Generator
    ) -> Description:
        cells, domains, observed = fit.cells, fit.cells.domains, fit.observed
        tau2 = draws["tau"][:, None] ** 2
        regression = np.exp(fit.log_offset + self.regression_mean(fit, draws) + tau2 / 2)
        with np.errstate(divide="ignore", invalid="ignore"):
            noise = np.log1p(variance[:, domains] / theta[:, domains] ** 2)

        theta = theta * cells.scale
        some = _chance_of_some(fit, draws, theta)
        m = theta / some
        some, m, phi2 = (values[:, observed] for values in (some, m, self.phi2(fit, draws, m, rng)))

        @np.errstate(divide="ignore")
        def below(count: np.ndarray | float) -> np.ndarray:
            # Poisson(m ε) is below k when a Gamma(k) time exceeds m ε, which leaves ε to integrate exactly.
            time = rng.gamma(np.broadcast_to(count, m.shape))
            mixture = special.ndtr((np.log(time / m) + phi2 / 2) / np.sqrt(phi2))
            return np.mean((1 - some) * (count > 0) + some * mixture, axis=0)

        return Description(
            regression=regression.mean(axis=0) / cells.scale[domains],
            shrinkage=np.mean(noise / (noise + tau2), axis=0),
            pit_direct=below(cells.amount[observed] + rng.integers(0, 2, m.shape)),
            pit_cv2=self.pit_cv2(fit, draws, 1 / m + np.expm1(phi2)),
            p_zero=below(1.0),
        )


class SmoothedVarianceModel(LognormalModel):
    """CS and MV, in which φ has a prior for each level and cv² a likelihood."""

    @abstractmethod
    def imputed_phi_prior(self, fit: FitInput, draws: Draws, rows: np.ndarray) -> tuple[np.ndarray, Any]:
        """The centre and scale of φ for these unsampled domains, at n = 1."""

    def phi2(self, fit: FitInput, draws: Draws, m: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        phi2 = np.full(m.shape, np.nan)
        phi2[:, fit.observed] = draws["phi"] ** 2
        rows = fit.cells.domains[~fit.sampled]
        centre, scale = self.imputed_phi_prior(fit, draws, rows)
        upper_tail = np.log1p(-rng.random((len(m), len(rows)))) + special.log_ndtr(centre / scale)
        phi2[:, rows] = np.minimum((centre - scale * special.ndtri_exp(upper_tail)) ** 2, _LARGEST_PHI2)
        return phi2

    def pit_cv2(self, fit: FitInput, draws: Draws, true_cv2: np.ndarray) -> np.ndarray:
        level = level_index(fit)
        shape = draws["sqrt_a"][:, level] ** 2 * fit.cells.n[fit.observed] / 2
        expected = true_cv2 / np.where(level == 0, 1.0, draws["b"][:, None])
        return special.gammainc(shape, shape * fit.cells.cv2[fit.observed] / expected).mean(axis=0)


def respondents(fit: FitInput) -> np.ndarray:
    """For every row: n, with a sample of one where there was none. Sizes stand in where any n is blank."""
    cells = fit.cells
    if np.isnan(cells.n[fit.observed]).any():
        return NOMINAL_RESPONDENTS * cells.size / np.median(cells.size[cells.sampled_domains])
    return np.where(cells.sampled & (cells.n > 0), cells.n, 1.0)


def pooled_amount(fit: FitInput) -> np.ndarray:
    """For every row, what it would have at the pooled rate."""
    return fit.cells.size * np.exp(fit.centres.pooled_log_rate)


@np.errstate(invalid="ignore")
def _chance_of_some(fit: FitInput, draws: Draws, theta: np.ndarray) -> np.ndarray:
    """1 − p₀ as (draw, row), from amounts."""
    if not draws["log_kappa"].size:
        return np.ones_like(theta)
    odds = np.exp(draws["log_kappa"]) * theta / pooled_amount(fit)
    return np.maximum(-np.expm1(-respondents(fit) * np.log1p(odds)), np.finfo(float).tiny)


@dataclass(frozen=True, eq=False)
class RoughRates:
    """What each domain's own estimate says of its log rate, with the chance of a zero allowed for."""

    log_rate: np.ndarray
    trust: np.ndarray
    """The share of the estimate's precision that bears on the rate."""
    log_kappa: Coordinate

    @classmethod
    def of(cls, fit: FitInput) -> "RoughRates":
        is_zero = fit.cells.y[fit.observed] == 0
        if not is_zero.any():
            return cls(fit.rough_log_rate, fit.sampled * 1.0, Coordinate("log_kappa", np.zeros(0)))
        grid = np.linspace(-4, 4, 161) * LOG_KAPPA_SCALE
        sizes, size_of = np.unique(respondents(fit)[fit.observed], return_inverse=True)
        log_none = -np.outer(np.logaddexp(0, grid), sizes)
        density = log_none @ np.bincount(size_of, is_zero) - (grid / LOG_KAPPA_SCALE) ** 2 / 2
        density += np.log(-np.expm1(log_none)) @ np.bincount(size_of, ~is_zero)
        weight = special.softmax(density)
        log_kappa = weight @ grid
        spread = np.sqrt(weight @ (grid - log_kappa) ** 2 + 0.01)

        n = respondents(fit)[fit.cells.domains]
        some = -np.expm1(-n * np.logaddexp(0, log_kappa))
        # d log m / d λ. Where zeros are common, y is one respondent's weight whatever the rate.
        response = np.maximum(1 - n * special.expit(log_kappa) * (1 - some) / some, 0.1)
        positive = fit.sampled & (fit.cells.y[fit.cells.domains] > 0)
        above_pooled = fit.rough_log_rate + (pooled := fit.baseline - fit.centres.pooled_log_rate)
        log_rate = positive * ((above_pooled + np.log(some)) / response - pooled)
        return cls(log_rate, positive * response**2, Coordinate("log_kappa", [log_kappa], spread))

    def fitted(self, fit: FitInput, phi2: np.ndarray) -> RoughFit:
        """The rough regression, given φ² for each observed row."""
        own = np.zeros(len(fit.sampled))
        own[fit.sampled] = phi2[: fit.sampled.sum()]
        return RoughFit.of(fit.regression.design, self.log_rate + own / 2, self.trust / (own + 1 / fit.count))

    def data(self, fit: FitInput) -> dict[str, Any]:
        """For data/rates.stan."""
        is_zero = fit.cells.y[fit.observed] == 0
        return {
            "Z": int(is_zero.sum()),
            "zeros": np.flatnonzero(is_zero) + 1,
            "positives": np.flatnonzero(~is_zero) + 1,
            "pooled": pooled_amount(fit)[fit.observed],
            "respondents": respondents(fit)[fit.observed],
            "rate_anchor": self.log_rate,
            "trust": self.trust,
        }


def level_index(fit: FitInput) -> np.ndarray:
    """Each observed row's place among the levels that have a direct estimate."""
    return np.unique(fit.cells.tree.rank[fit.observed], return_inverse=True)[1]


def level_names(fit: FitInput) -> list[str]:
    return [fit.cells.tree.levels[rank] for rank in np.unique(fit.cells.tree.rank[fit.observed])]


def rough_phi2(fit: FitInput) -> np.ndarray:
    """For each observed row, halfway between its reported variance and one typical of its n."""
    cv2, n = fit.cells.cv2[fit.observed], fit.cells.n[fit.observed]
    typical = np.exp(fit.centres.log_unit_cv2) / n
    return np.log1p((np.where(np.isnan(cv2), typical, cv2) + typical) / 2)


def level_data(fit: FitInput) -> dict[str, Any]:
    """For data/levels.stan."""
    cells, level = fit.cells, level_index(fit)
    cv2 = np.nan_to_num(cells.cv2[fit.observed], nan=1.0)
    poisson = 1 / (cells.amount[fit.observed] + 0.5)
    excess = np.maximum(cv2 - poisson, 0.25 * poisson)
    # d log cv² / d log φ², which is small where the Poisson term explains the variance.
    response = np.log1p(excess) * (1 + excess) / (excess + poisson)
    usable = ~np.isnan(cells.cv2[fit.observed])
    precision = 2 * cells.n[fit.observed] * response**2 * usable
    # b scales cv² but not its Poisson part, which therefore counts for less as b grows.
    aggregate = level > 0
    bend = aggregate * np.log1p(poisson / excess)
    return {
        "L": int(level.max()) + 1,
        "level": level + 1,
        "own": np.maximum(np.cumsum(fit.sampled), 1),
        "count_noise": 1 / fit.count,
        "phi_anchor": np.column_stack([np.log(np.log1p(excess)) + bend, aggregate, -bend]) / 2,
        "phi_anchor_precision": precision,
    }


def beta_scale(beta: np.ndarray) -> Coordinate:
    return Coordinate("sigma_beta", np.abs(beta) + 0.2, 0.9, lower=0)


def rate_spread(rough: RoughFit) -> Coordinate:
    return Coordinate("tau", rough.tau, rough.log_tau_spread, lower=0)


def variance_precision(fit: FitInput) -> list[Coordinate]:
    """√a for each level, and b."""
    counts = np.bincount(level_index(fit))
    return [
        Coordinate("sqrt_a", np.full(len(counts), 0.5), np.minimum(0.8, 1.2 / np.sqrt(counts)), lower=0),
        Coordinate("b", 2.0, min(1.0, 4 / np.sqrt(1 + counts[1:].sum())), lower=1),
    ]


def regression_parameters(fit: FitInput, draws: Draws, periods: list[str] | None = None) -> list[Parameter]:
    coefficients = {"coefficient": fit.regression.labels}
    by_period = {} if periods is None else {"step": periods}
    return [
        Parameter("beta", fit.regression.reported(draws["beta"], fit.baseline), by_period | coefficients),
        Parameter("sigma_beta", draws["sigma_beta"], coefficients),
        Parameter("tau", draws["tau"], {}),
        *(Parameter("log_kappa", values, {}) for values in draws["log_kappa"].T),
    ]


def variance_parameters(fit: FitInput, draws: Draws) -> list[Parameter]:
    """a, and b where there are aggregates for it to describe."""
    a = Parameter("a", draws["sqrt_a"] ** 2, {"tier": level_names(fit)})
    return [a, Parameter("b", draws["b"], {})] if len(fit.aggregates) else [a]


# For CS+ and MV+ alone.
