"""CS+: one period, with a learnt bias in the reported variances and a regression for the true ones."""

from typing import Any

import numpy as np

from sae_core.models import overdispersed
from sae_core.models.model import Draws, FitInput, Parameter
from sae_core.models.regression import RoughFit
from sae_core.sampling.coordinates import Coordinate, scores

MOST_LINKED_RESPONDENTS = 100
"""In larger samples no one unit sways a CV. κ would only pick up how the CV falls as the true rate rises."""


class CrossSectionalPlus(overdispersed.OverdispersedModel):
    name = "cs-plus"
    label = "CS+"
    summary = "For one period at a time. Its errors are smaller than those of CS, and its intervals truer."
    outputs = (
        "lambda",
        "log_s",
    )

    def stan_input(self, fit: FitInput) -> tuple[dict[str, Any], list[Coordinate]]:
        data = overdispersed.plus_data(fit)
        excess, excess_precision = overdispersed.reported_excess(fit)
        noise = 1 / fit.count
        noise[fit.sampled] += overdispersed.rough_excess(fit)
        # A zero says that the rate is low, but nothing like as low as its logarithm does.
        trust = np.where(fit.cells.amount[fit.cells.domains] == 0, 0.1, fit.sampled)
        rough = RoughFit.of(fit.regression.design, fit.rough_log_rate, trust / noise)
        data |= {
            "has_cv2": _linked(fit).astype(float),
            "pooled": fit.centres.pooled_log_rate - fit.baseline,
            "own": np.maximum(np.cumsum(fit.sampled), 1),
            "rate_anchor": fit.rough_log_rate,
            "trust": trust,
            "count_noise": 1 / fit.count,
            "excess_anchor": np.log(excess),
            "excess_anchor_precision": excess_precision,
        }
        by_cells = 1 / np.sqrt(1 + data["V"])
        return data, [
            Coordinate("beta", rough.beta, rough.beta_precision() ** -0.5),
            Coordinate(
                "tau", np.sqrt(0.3 * max(rough.tau, 0.1)), min(0.4, 2 * rough.log_tau_spread), lower=0
            ),
            Coordinate("log_c", data["log_c_centre"], min(1.2, 15 * by_cells)),
            Coordinate("alpha", 0.5, 2 * by_cells),
            Coordinate("by_n", 0.1, min(0.13, 1.5 * by_cells)),
            Coordinate("by_rate", 0.0, min(0.4, 2 * by_cells)),
            *overdispersed.variance_coordinates(data, data["M"]),
            scores("z_rate", data["N"]),
            scores("z_excess", data["M"]),
        ]

    def excess(self, fit: FitInput, draws: Draws, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        centres, unsampled = fit.centres, ~fit.sampled
        above_pooled = draws["beta"] @ fit.regression.design[unsampled].T
        above_pooled += fit.baseline - centres.pooled_log_rate
        at_one = centres.log_unit_cv2 + draws["alpha"] - draws["by_n"] * centres.typical_log_n
        imputed = rng.normal(
            at_one[:, None] + draws["by_rate"][:, None] * above_pooled, draws["omega"][:, None]
        )
        excess = np.full(theta.shape, np.nan)
        excess[:, fit.observed] = np.exp(draws["log_s"])
        excess[:, fit.cells.domains[unsampled]] = np.exp(imputed)
        return excess

    def regression_moments(self, fit: FitInput, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
        mean = draws["beta"] @ fit.regression.design.T
        small_count = np.logaddexp(0, draws["log_c"][:, None] - fit.log_offset - mean)
        return mean, draws["tau"][:, None] ** 2 + small_count

    def lognormal_variance(self, fit: FitInput, draws: Draws, excess: np.ndarray) -> np.ndarray:
        return np.tanh(draws["atanh_kappa"])[:, None] ** 2 * np.log1p(excess) * _linked(fit)

    def parameters(self, fit: FitInput, draws: Draws) -> list[Parameter]:
        return [
            Parameter(
                "beta",
                fit.regression.reported(draws["beta"], fit.baseline),
                {"coefficient": fit.regression.labels},
            ),
            Parameter("tau", draws["tau"], {}),
            *(
                parameter
                for parameter in overdispersed.variance_parameters(draws)
                if parameter.name != "kappa" or _samples_are_small(fit)
            ),
        ]


def _samples_are_small(fit: FitInput) -> bool:
    return bool(fit.centres.typical_log_n <= np.log(MOST_LINKED_RESPONDENTS))


def _linked(fit: FitInput) -> np.ndarray:
    """For each observed row: whether the surprise in its CV bears on its estimate."""
    return ~np.isnan(fit.cells.cv2[fit.observed]) & _samples_are_small(fit)
