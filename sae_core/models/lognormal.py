"""What the paper's three models share: a Poisson-lognormal likelihood about one regression."""

from typing import Any

import numpy as np
from scipy import special

from sae_core.models.coordinates import Coordinate
from sae_core.models.hierarchy import DOMAIN
from sae_core.models.model import Draws, Model, Parameter
from sae_core.models.rough_fit import RoughFit
from sae_core.models.setting import Setting
from sae_core.survey.types import LEVELS


class LognormalModel(Model):
    def regression_moments(self, setting: Setting, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
        return draws["beta"] @ setting.regression.design.T, draws["tau"][:, None] ** 2

    def direct_pit(
        self, setting: Setting, draws: Draws, theta: np.ndarray, excess: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        # Poisson(m) is below k when a Gamma(k) time exceeds m, which leaves ε to integrate exactly.
        time = rng.gamma(setting.cells.y[setting.observed] + rng.integers(0, 2, theta.shape))
        phi2 = np.log1p(excess)
        with np.errstate(divide="ignore"):
            return special.ndtr((np.log(time / theta) + phi2 / 2) / np.sqrt(phi2)).mean(axis=0)


class SmoothedVarianceModel(LognormalModel):
    """CS and MV, in which φ has a prior for each level and cv² a likelihood."""

    def imputed_phi_prior(self, setting: Setting, draws: Draws, rows: np.ndarray) -> tuple[np.ndarray, Any]:
        """The centre and scale of φ for these unsampled domains, at n = 1."""
        raise NotImplementedError

    def excess(
        self, setting: Setting, draws: Draws, theta: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        excess = np.full(theta.shape, np.nan)
        excess[:, setting.observed] = np.expm1(draws["phi"] ** 2)
        rows = setting.cells.domains[~setting.sampled]
        centre, scale = self.imputed_phi_prior(setting, draws, rows)
        upper_tail = np.log1p(-rng.random((len(theta), len(rows)))) + special.log_ndtr(centre / scale)
        phi = centre - scale * special.ndtri_exp(upper_tail)
        excess[:, rows] = np.expm1(np.minimum(phi**2, _LARGEST_PHI2))
        return excess

    def cv2_moments(
        self, setting: Setting, draws: Draws, true_cv2: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        level = level_index(setting)
        shape = draws["sqrt_a"][:, level] ** 2 * setting.cells.n[setting.observed] / 2
        return shape, true_cv2 / np.where(level == DOMAIN, 1.0, draws["b"][:, None])


_LARGEST_PHI2 = 50.0
"""Keeps the far tail of an imputed variance finite. Only its median is reported."""


def level_index(setting: Setting) -> np.ndarray:
    """Each observed row's place among the levels that have a direct estimate."""
    return np.unique(setting.cells.hierarchy.rank[setting.observed], return_inverse=True)[1]


def level_names(setting: Setting) -> list[str]:
    return [LEVELS[rank] for rank in np.unique(setting.cells.hierarchy.rank[setting.observed])]


def rough_phi2(setting: Setting) -> np.ndarray:
    """For each observed row, halfway between its reported variance and one typical of its n."""
    cv2, n = setting.cells.cv2[setting.observed], setting.cells.n[setting.observed]
    typical = np.exp(setting.centres.log_unit_cv2) / n
    return np.log1p((np.where(np.isnan(cv2), typical, cv2) + typical) / 2)


def rough_rates(setting: Setting, phi2: np.ndarray) -> RoughFit:
    """The rough regression, given φ² for each observed row."""
    own = np.zeros(len(setting.sampled))
    own[setting.sampled] = phi2[: setting.sampled.sum()]
    precision = setting.sampled / (own + 1 / setting.count)
    return RoughFit.of(setting.regression.design, setting.rough_log_rate + own / 2, precision)


def rate_data(setting: Setting) -> dict[str, Any]:
    """For data/rates.stan."""
    is_zero = setting.cells.y[setting.observed] == 0
    return {
        "Z": int(is_zero.sum()),
        "zeros": np.flatnonzero(is_zero) + 1,
        "positives": np.flatnonzero(~is_zero) + 1,
        "rate_anchor": setting.rough_log_rate,
        "trust": np.where(setting.cells.y[setting.cells.domains] == 0, 0.5, setting.sampled),
    }


def level_data(setting: Setting) -> dict[str, Any]:
    """For data/rates.stan and levels.stan."""
    cells, level = setting.cells, level_index(setting)
    cv2 = np.nan_to_num(cells.cv2[setting.observed], nan=1.0)
    poisson = 1 / (cells.y[setting.observed] + 0.5)
    excess = np.maximum(cv2 - poisson, 0.25 * poisson)
    # d log cv² / d log φ², which is small where the Poisson term explains the variance.
    response = np.log1p(excess) * (1 + excess) / (excess + poisson)
    usable = ~np.isnan(cells.cv2[setting.observed])
    precision = 2 * cells.n[setting.observed] * response**2 * usable
    # A zero where many were expected says that φ² / 2 is about the log of the count expected.
    expected = cells.offset[setting.observed] * np.exp(setting.centres.pooled_log_rate)
    surprising = (cells.y[setting.observed] == 0) & (expected > 10)
    excess[surprising], precision[surprising] = expected[surprising] ** 1.5, 20.0
    # b scales cv² but not its Poisson part, which therefore counts for less as b grows.
    aggregate = level != DOMAIN
    bend = aggregate * np.log1p(poisson / excess)
    return rate_data(setting) | {
        "L": int(level.max()) + 1,
        "level": level + 1,
        "own": np.maximum(np.cumsum(setting.sampled), 1),
        "count_noise": 1 / setting.count,
        "phi_anchor": np.column_stack([np.log(np.log1p(excess)) + bend, aggregate, -bend]) / 2,
        "phi_anchor_precision": precision,
    }


def beta_scale(beta: np.ndarray) -> Coordinate:
    return Coordinate("sigma_beta", np.abs(beta) + 0.2, 0.9, lower=0)


def rate_spread(rough: RoughFit) -> Coordinate:
    return Coordinate("tau", rough.tau, rough.log_tau_spread, lower=0)


def variance_precision(setting: Setting) -> list[Coordinate]:
    """√a for each level, and b."""
    counts = np.bincount(level_index(setting))
    return [
        Coordinate("sqrt_a", np.full(len(counts), 0.5), np.minimum(0.8, 1.2 / np.sqrt(counts)), lower=0),
        Coordinate("b", 2.0, min(1.0, 4 / np.sqrt(1 + counts[1:].sum())), lower=1),
    ]


def regression_parameters(
    setting: Setting, draws: Draws, periods: list[str] | None = None
) -> list[Parameter]:
    coefficients = {"coefficient": setting.regression.labels}
    by_period = {} if periods is None else {"step": periods}
    return [
        Parameter("beta", setting.regression.reported(draws["beta"]), by_period | coefficients),
        Parameter("sigma_beta", draws["sigma_beta"], coefficients),
        Parameter("tau", draws["tau"], {}),
    ]


def variance_parameters(setting: Setting, draws: Draws) -> list[Parameter]:
    """a, and b where there are aggregates for it to describe."""
    a = Parameter("a", draws["sqrt_a"] ** 2, {"tier": level_names(setting)})
    return [a, Parameter("b", draws["b"], {})] if len(setting.aggregates) else [a]
