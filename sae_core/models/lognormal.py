"""What the paper's three models share: a Poisson-lognormal likelihood about one regression."""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy import special

from sae_core.models.model import Description, Draws, FitInput, Model, Parameter
from sae_core.models.regression import RoughFit
from sae_core.sampling.coordinates import Coordinate


class LogLinkModel(Model):
    """θ = X exp(λ), and σ² = θ + s θ². Its own methods take and give amounts."""

    def latent(self, fit: FitInput, draws: Draws) -> np.ndarray:
        return np.exp(fit.log_offset + draws["lambda"]) / fit.cells.scale[fit.cells.domains]

    def sampling_variance(
        self, fit: FitInput, draws: Draws, theta: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        theta = theta * fit.cells.scale
        return theta * (1 + self.excess(fit, draws, theta, rng) * theta) / fit.cells.scale**2

    def describe(
        self, fit: FitInput, draws: Draws, theta: np.ndarray, variance: np.ndarray, rng: np.random.Generator
    ) -> Description:
        cells, observed = fit.cells, fit.observed
        mean, spread = self.regression_moments(fit, draws)
        with np.errstate(divide="ignore", invalid="ignore"):
            true_cv2 = variance / theta**2
        theta = (theta * cells.scale)[:, observed]
        excess = np.maximum(true_cv2[:, observed] - 1 / theta, 0)
        pit_cv2 = np.nan
        if moments := self.cv2_moments(fit, draws, true_cv2[:, observed]):
            shape, expected = moments
            pit_cv2 = special.gammainc(shape, shape * cells.cv2[observed] / expected).mean(axis=0)
        return Description(
            np.exp(fit.log_offset + mean + spread / 2).mean(axis=0) / cells.scale[cells.domains],
            self.shrinkage(draws["lambda"], np.log1p(true_cv2[:, cells.domains]), spread),
            self.direct_pit(fit, draws, theta, excess, rng),
            pit_cv2,
        )

    @abstractmethod
    def excess(self, fit: FitInput, draws: Draws, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(draw, row): s, NaN where the model has none. Imputed for a sample of one."""

    @abstractmethod
    def regression_moments(self, fit: FitInput, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
        """The regression mean μ and the variance t² of λ about it; each broadcasts to (draw, domain)."""

    @abstractmethod
    def direct_pit(
        self, fit: FitInput, draws: Draws, theta: np.ndarray, excess: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """For `fit.observed`: the chance that a new sample gives a smaller y, with ties halved."""

    def cv2_moments(
        self, fit: FitInput, draws: Draws, true_cv2: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The shape and mean of the reported cv², as (draw, observed); None where it is not modelled."""
        return None

    def shrinkage(self, log_theta: np.ndarray, noise: np.ndarray, prior_variance: np.ndarray) -> np.ndarray:
        """The weight on the regression, s² / (s² + t²), where `noise` is s² = log(1 + σ²/θ²)."""
        return np.mean(noise / (noise + prior_variance), axis=0)


class LognormalModel(LogLinkModel):
    def regression_moments(self, fit: FitInput, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
        return draws["beta"] @ fit.regression.design.T, draws["tau"][:, None] ** 2

    def direct_pit(
        self, fit: FitInput, draws: Draws, theta: np.ndarray, excess: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        # Poisson(m) is below k when a Gamma(k) time exceeds m, which leaves ε to integrate exactly.
        time = rng.gamma(fit.cells.amount[fit.observed] + rng.integers(0, 2, theta.shape))
        phi2 = np.log1p(excess)
        with np.errstate(divide="ignore"):
            return special.ndtr((np.log(time / theta) + phi2 / 2) / np.sqrt(phi2)).mean(axis=0)


class SmoothedVarianceModel(LognormalModel):
    """CS and MV, in which φ has a prior for each level and cv² a likelihood."""

    def imputed_phi_prior(self, fit: FitInput, draws: Draws, rows: np.ndarray) -> tuple[np.ndarray, Any]:
        """The centre and scale of φ for these unsampled domains, at n = 1."""
        raise NotImplementedError

    def excess(self, fit: FitInput, draws: Draws, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        excess = np.full(theta.shape, np.nan)
        excess[:, fit.observed] = np.expm1(draws["phi"] ** 2)
        rows = fit.cells.domains[~fit.sampled]
        centre, scale = self.imputed_phi_prior(fit, draws, rows)
        upper_tail = np.log1p(-rng.random((len(theta), len(rows)))) + special.log_ndtr(centre / scale)
        phi = centre - scale * special.ndtri_exp(upper_tail)
        excess[:, rows] = np.expm1(np.minimum(phi**2, _LARGEST_PHI2))
        return excess

    def cv2_moments(self, fit: FitInput, draws: Draws, true_cv2: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        level = level_index(fit)
        shape = draws["sqrt_a"][:, level] ** 2 * fit.cells.n[fit.observed] / 2
        return shape, true_cv2 / np.where(level == 0, 1.0, draws["b"][:, None])


_LARGEST_PHI2 = 50.0
"""Keeps the far tail of an imputed variance finite. Only its median is reported."""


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


def rough_rates(fit: FitInput, phi2: np.ndarray) -> RoughFit:
    """The rough regression, given φ² for each observed row."""
    own = np.zeros(len(fit.sampled))
    own[fit.sampled] = phi2[: fit.sampled.sum()]
    precision = fit.sampled / (own + 1 / fit.count)
    return RoughFit.of(fit.regression.design, fit.rough_log_rate + own / 2, precision)


def rate_data(fit: FitInput) -> dict[str, Any]:
    """For data/rates.stan."""
    is_zero = fit.cells.amount[fit.observed] == 0
    return {
        "Z": int(is_zero.sum()),
        "zeros": np.flatnonzero(is_zero) + 1,
        "positives": np.flatnonzero(~is_zero) + 1,
        "rate_anchor": fit.rough_log_rate,
        "trust": np.where(fit.cells.amount[fit.cells.domains] == 0, 0.5, fit.sampled),
    }


def level_data(fit: FitInput) -> dict[str, Any]:
    """For data/rates.stan and levels.stan."""
    cells, level = fit.cells, level_index(fit)
    cv2 = np.nan_to_num(cells.cv2[fit.observed], nan=1.0)
    poisson = 1 / (cells.amount[fit.observed] + 0.5)
    excess = np.maximum(cv2 - poisson, 0.25 * poisson)
    # d log cv² / d log φ², which is small where the Poisson term explains the variance.
    response = np.log1p(excess) * (1 + excess) / (excess + poisson)
    usable = ~np.isnan(cells.cv2[fit.observed])
    precision = 2 * cells.n[fit.observed] * response**2 * usable
    # A zero where many were expected says that φ² / 2 is about the log of the count expected.
    expected = cells.size[fit.observed] * np.exp(fit.centres.pooled_log_rate)
    surprising = (cells.amount[fit.observed] == 0) & (expected > 10)
    excess[surprising], precision[surprising] = expected[surprising] ** 1.5, 20.0
    # b scales cv² but not its Poisson part, which therefore counts for less as b grows.
    aggregate = level > 0
    bend = aggregate * np.log1p(poisson / excess)
    return rate_data(fit) | {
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
    ]


def variance_parameters(fit: FitInput, draws: Draws) -> list[Parameter]:
    """a, and b where there are aggregates for it to describe."""
    a = Parameter("a", draws["sqrt_a"] ** 2, {"tier": level_names(fit)})
    return [a, Parameter("b", draws["b"], {})] if len(fit.aggregates) else [a]
