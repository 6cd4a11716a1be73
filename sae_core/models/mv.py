"""MV: all periods together, with coefficients that follow random walks."""

from typing import Any

import numpy as np

from sae_core.models import lognormal
from sae_core.models.model import Draws, FitInput, Parameter
from sae_core.sampling.coordinates import Coordinate, scores

_NEXT_TO_NONE = 0.1
"""The cells counted for a period with no sample, since its waves need a weight above zero."""


class Multivariate(lognormal.SmoothedVarianceModel):
    name = "mv"
    label = "MV"
    title = "Multivariate time series"
    summary = (
        "The paper's model for all periods together. Its coefficients carry over, so it lags after a shock."
    )
    outputs = ("lambda", "beta", "gamma", "phi")
    joint = True

    def stan_input(self, fit: FitInput) -> tuple[dict[str, Any], list[Coordinate]]:
        cells, steps = fit.cells, fit.cells.named_periods[0]
        periods = len(steps)
        phi2 = lognormal.rough_phi2(fit)
        rates = lognormal.RoughRates.of(fit)
        rough = rates.fitted(fit, phi2)
        sampled = np.bincount(cells.period[fit.observed], minlength=periods).clip(min=_NEXT_TO_NONE)
        share = sampled / sampled.mean()
        beta = rough.beta_by_period(cells.period[cells.domains], share)
        data = fit.count_data() | fit.variance_data() | rates.data(fit) | lognormal.level_data(fit)
        data |= {
            "T": periods,
            "share": share,
            "gap": np.diff(steps).astype(float),
            "period": cells.period[cells.domains] + 1,
            "period_and_level": cells.period[fit.observed] + periods * (data["level"] - 1) + 1,
            "beta_anchor": beta,
            "beta_anchor_precision": rough.beta_precision(periods),
        }
        data["roughness"], data["waves"] = walk_waves(steps, share)
        data["pinned_roughness"], data["pinned_waves"] = walk_waves(steps, share, pinned=True)
        lines = [_rough_line(fit, data, level) for level in range(1, data["L"] + 1)]
        data |= {name: np.stack([line[name] for line in lines], axis=-1) for name in lines[0]}
        phi = data["line_height"]
        return data, [
            lognormal.beta_scale(beta[0]),
            Coordinate("beta_step", np.full(data["P"], 0.04), 0.6, lower=0),
            lognormal.rate_spread(rough),
            Coordinate("sigma_phi", phi / 12, 0.8, lower=0),
            Coordinate("gamma_step", np.append(phi / 20, np.full(data["L"], 0.05)), 0.8, lower=0),
            *lognormal.variance_precision(fit),
            rates.log_kappa,
            scores("z_beta", periods, data["P"]),
            scores("z_gamma", periods, 2 * data["L"]),
            scores("z_rate", data["N"]),
            scores("z_phi", data["M"]),
            scores("z_count", data["M"]),
        ]

    def regression_mean(self, fit: FitInput, draws: Draws) -> np.ndarray:
        beta = draws["beta"][:, fit.cells.period[fit.cells.domains]]
        return np.einsum("dnp,np->dn", beta, fit.regression.design)

    def imputed_phi_prior(self, fit: FitInput, draws: Draws, rows: np.ndarray) -> tuple[np.ndarray, Any]:
        constant, slope = np.split(draws["gamma"], 2, axis=-1)
        return (constant + slope)[:, fit.cells.period[rows], 0], draws["sigma_phi"][:, :1]

    def parameters(self, fit: FitInput, draws: Draws) -> list[Parameter]:
        periods = fit.cells.named_periods[1]
        levels = lognormal.level_names(fit)
        terms = {"term": [f"{level}: {term}" for term in ("constant", "1/√n") for level in levels]}
        return [
            *lognormal.regression_parameters(fit, draws, periods),
            Parameter("beta_step", draws["beta_step"], {"coefficient": fit.regression.labels}),
            Parameter("gamma", draws["gamma"], {"step": periods} | terms),
            Parameter("gamma_step", draws["gamma_step"], terms),
            Parameter("sigma_phi", draws["sigma_phi"], {"tier": levels}),
            *lognormal.variance_parameters(fit, draws),
        ]


def _rough_line(fit: FitInput, data: dict[str, Any], level: int) -> dict[str, np.ndarray]:
    """One level's regression of the rough φ on 1/√n, period by period, as mv.stan takes it."""
    periods = data["T"]
    chosen = (data["level"] == level) & (data["phi_anchor_precision"] > 0)
    if not chosen.any():
        nothing = {name: np.zeros(()) for name in ("line_centre", "line_count", "line_width", "line_noise")}
        return nothing | {
            "line_height": np.ones(()),
            "height_anchor": np.zeros(periods),
            "slope_anchor": np.zeros(periods),
        }
    time = fit.cells.period[fit.observed][chosen]
    x = data["n"][chosen] ** -0.5
    phi2 = np.exp(2 * data["phi_anchor"][chosen] @ [1, 0, 1])
    typical = x * np.sqrt(np.average(phi2 / x**2, weights=1 / x))
    # Linear in φ², since the root of a noisy variance is too small on average.
    phi = (typical + phi2 / typical) / 2
    noise = typical**2 / data["phi_anchor_precision"][chosen]
    weight = 1 / (noise + np.median(noise))
    weight /= weight.mean()
    centre, height = np.average(x, weights=weight), np.average(phi, weights=weight)
    x -= centre
    width = weight @ x**2 + 1e-12
    slope = weight @ (x * phi) / width
    pull = weight * (phi - height - slope * x)
    return {
        "line_height": height,
        "height_anchor": np.bincount(time, pull, periods) * periods / len(phi) / data["share"],
        "slope_anchor": slope + np.bincount(time, pull * x, periods) * periods / width / data["share"],
        "line_centre": centre,
        "line_count": np.array(len(phi) / periods),
        "line_width": width / periods,
        "line_noise": np.average(noise, weights=weight),
    }


def walk_waves(
    steps: np.ndarray, weight: np.ndarray | None = None, *, pinned: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The precision of each wave in a walk with unit steps, and the waves as (period, wave), slowest first.

    `steps` numbers the periods on the calendar, so a period with no rows needs no wave. The waves are the
    walk's principal components: cosines, unless periods are missing, of which the first is constant. Those of
    a walk that is `pinned` to zero in its first period are sines, and are one fewer. They are orthonormal
    under the periods' `weight`, so data whose precision follows it leave the amplitudes independent.
    """
    first = int(pinned)
    scale = (np.ones(len(steps)) if weight is None else weight**-0.5)[first:]
    differences = (np.diff(np.eye(len(steps)), axis=0) / np.sqrt(np.diff(steps))[:, None])[:, first:] * scale
    roughness, waves = np.linalg.eigh(differences.T @ differences)
    waves = np.pad(scale[:, None] * waves * np.where(waves[:1] < 0, -1, 1), ((first, 0), (0, 0)))
    return roughness if pinned else np.append(0, roughness[1:]), waves
