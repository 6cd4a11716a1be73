"""CS-FV: one period, with the reported variances taken as known."""

from typing import Any

import numpy as np

from sae_core.errors import FitError
from sae_core.models import lognormal
from sae_core.models.coordinates import Coordinate, scores
from sae_core.models.model import Draws, Parameter
from sae_core.models.setting import Setting


class FixedVariance(lognormal.LognormalModel):
    name = "cs-fv"
    label = "CS-FV"
    summary = (
        "Takes the reported variances as known. For large samples, or a table with no respondent counts."
    )
    outputs = ("beta",)
    needs_n = False

    def stan_input(self, setting: Setting) -> tuple[dict[str, Any], list[Coordinate]]:
        variance = filled_variances(setting)
        y = setting.cells.y[setting.observed]
        rough = lognormal.rough_rates(setting, np.log1p(variance / (y + 0.5) ** 2))
        # With v fixed, φ falls as θ rises, so the likelihood is steeper above y than below it.
        noise = np.zeros(len(setting.sampled))
        noise[setting.sampled] = variance[: setting.sampled.sum()]
        regression = np.exp(setting.regression.log_offset + setting.regression.design @ rough.beta)
        noise = np.log1p(
            noise / (setting.count * np.maximum(setting.count, np.sqrt(regression * setting.count)))
        )
        data: dict[str, Any] = (
            setting.count_data()
            | lognormal.rate_data(setting)
            | {
                "v": variance,
                "rate_anchor": setting.rough_log_rate + noise / 2,
                "rate_anchor_precision": 1 / np.maximum(noise, 1 / setting.count),
                "stretch": np.sqrt(1 + setting.sampled * rough.tau**2 / np.maximum(noise, 1 / setting.count)),
                "beta_anchor": rough.beta,
                "beta_anchor_precision": rough.beta_precision(),
            }
        )
        return data, [
            lognormal.beta_scale(rough.beta),
            lognormal.rate_spread(rough),
            scores("z_beta", data["P"]),
            scores("z_rate", data["N"]),
            scores("z_count", data["M"]),
        ]

    def excess(
        self, setting: Setting, draws: Draws, theta: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        observed = theta[:, setting.observed]
        beyond_poisson = filled_variances(setting) / observed - 1
        excess = np.full(theta.shape, np.nan)
        excess[:, setting.observed] = (beyond_poisson + np.hypot(beyond_poisson, 0.1)) / (2 * observed)
        return excess

    def parameters(self, setting: Setting, draws: Draws) -> list[Parameter]:
        return lognormal.regression_parameters(setting, draws)


def filled_variances(setting: Setting) -> np.ndarray:
    """v for each observed row; where it is unusable, (c / n) (X · pooled rate)², c the mean of n · cv²."""
    cells, rows = setting.cells, setting.observed
    usable = ~np.isnan(cells.cv2[rows])
    if not usable.any():
        raise FitError(
            "CS-FV takes the variances as known, but every one in this fit is blank or zero. "
            "CS can fit these estimates, given the number of respondents."
        )
    size = cells.offset[rows] if np.isnan(cells.n[rows]).any() else cells.n[rows]
    unit_cv2 = np.mean((size * cells.cv2[rows])[usable])
    expected = cells.offset[rows] * np.exp(setting.centres.pooled_log_rate)
    return np.where(usable, cells.variance[rows], unit_cv2 / size * expected**2)
