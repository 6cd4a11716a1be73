"""What CS+ and MV+ share: a negative binomial likelihood, and reported variances with a learnt bias."""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy import special

from sae_core.models.lognormal import LogLinkModel
from sae_core.models.model import Draws, FitInput, Parameter
from sae_core.sampling.coordinates import Coordinate

ROUGH_LOG_K = 2.3
SAMPLING_FRACTION = 0.025
"""A population's own total is noisy too, by about this share of a sample's variance. It centres c's prior."""


class OverdispersedModel(LogLinkModel):
    default_benchmark = "none"
    aggregates_like_domains = False

    @abstractmethod
    def lognormal_variance(self, fit: FitInput, draws: Draws, excess: np.ndarray) -> np.ndarray:
        """(draw, observed): the part of log(1 + s) that lies outside the negative binomial."""

    def direct_pit(
        self, fit: FitInput, draws: Draws, theta: np.ndarray, excess: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        outside = self.lognormal_variance(fit, draws, excess)
        inside = np.maximum(np.expm1(np.log1p(excess) - outside), 1e-12)
        odds = theta * np.exp(rng.normal(-outside / 2, np.sqrt(outside))) * inside
        # Half of the draws count a tie as smaller.
        count = np.maximum(fit.cells.amount[fit.observed] + rng.integers(0, 2, theta.shape), 1e-300)
        return special.betainc(1 / inside, count, 1 / (1 + odds)).mean(axis=0)

    def cv2_moments(self, fit: FitInput, draws: Draws, true_cv2: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        n = fit.cells.n[fit.observed]
        return np.exp(draws["log_a"])[:, None] * n / 2, true_cv2 / (1 + np.exp(draws["log_k"])[:, None] / n)


def plus_data(fit: FitInput) -> dict[str, Any]:
    """For data/plus.stan, and the files that every model shares."""
    cells, centres = fit.cells, fit.centres
    data = fit.count_data() | fit.variance_data()
    own_cv2 = np.full(data["M"], data["V"] + 1)
    own_cv2[data["with_cv2"] - 1] = np.arange(1, data["V"] + 1)
    respondent_count = np.exp(
        centres.log_unit_cv2 + centres.pooled_log_rate + centres.log_offset_per_respondent
    )
    return data | {
        "typical_log_n": centres.typical_log_n,
        "log_unit_cv2": centres.log_unit_cv2,
        "log_c_centre": np.log1p(SAMPLING_FRACTION * respondent_count),
        "total_y": cells.amount[fit.aggregates],
        "total_se": (np.sqrt(cells.variance) * cells.scale)[fit.aggregates],
        "own_cv2": own_cv2,
        "has_cv2": (own_cv2 <= data["V"]).astype(float),
    }


def rough_excess(fit: FitInput) -> np.ndarray:
    """s for each observed row, from its n alone."""
    n = fit.cells.n[fit.observed]
    return 1.5 * np.exp(fit.centres.log_unit_cv2) / n


def reported_excess(fit: FitInput) -> tuple[np.ndarray, np.ndarray]:
    """For each observed row: cv² less its Poisson part, and the precision of its log per unit of a."""
    cells = fit.cells
    cv2, poisson = cells.cv2[fit.observed], 1 / (cells.amount[fit.observed] + 0.5)
    excess = np.maximum(np.nan_to_num(cv2, nan=1.0) - poisson, 0.25 * poisson)
    return excess, cells.n[fit.observed] / 2 * (excess / (excess + poisson)) ** 2 * ~np.isnan(cv2)


def variance_coordinates(data: dict[str, Any], domains: int) -> list[Coordinate]:
    """The parameters that end both programs' lists of hyperparameters."""
    by_cells = 1 / np.sqrt(1 + data["V"])
    return [
        Coordinate("omega", 0.4, min(0.7, 3 / np.sqrt(domains)), lower=0),
        Coordinate("log_k", ROUGH_LOG_K, min(0.6, 8 * by_cells)),
        Coordinate("log_a", -1.0, 2 * by_cells),
        Coordinate("atanh_kappa", 0.2, min(0.25, 2 * by_cells)),
    ]


def variance_parameters(draws: Draws) -> list[Parameter]:
    values = {name: draws[name] for name in ("alpha", "by_n", "by_rate", "omega") if name in draws}
    values |= {name: np.exp(draws[f"log_{name}"]) for name in ("c", "k", "a")}
    values["kappa"] = np.tanh(draws["atanh_kappa"])
    return [Parameter(name, value, {}) for name, value in values.items()]
