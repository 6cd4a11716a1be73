"""MV+: all periods together, with domains and sampling errors that remember."""

from typing import Any

import numpy as np
from scipy import special

from sae_core.models import overdispersed
from sae_core.models.model import Draws, FitInput, Parameter
from sae_core.models.panel import Panel, seasons, waves
from sae_core.models.regression import RoughFit
from sae_core.sampling.coordinates import Coordinate, scores

_SCALES = ("level_step", "common_season", "own_season", "tau", "tau_fresh", "omega_reported")


class MultivariatePlus(overdispersed.OverdispersedModel):
    name = "mv-plus"
    label = "MV+"
    summary = (
        "For a run of periods. Each area remembers its own level, which gives the best levels and changes."
    )
    outputs = ("lambda", "level", "log_s", "carried", "small_count", "effect_spectrum")
    joint = True
    always_intercept = True

    def stan_input(self, fit: FitInput) -> tuple[dict[str, Any], list[Coordinate]]:
        panel, design = Panel.of(fit), _slopes(fit)
        periods, domains = panel.shape
        data: dict[str, Any] = overdispersed.plus_data(fit) | _anchors(fit, panel)
        harmonics = seasons(fit.cells.table["period"].iloc[0], periods)
        data |= {
            "P": design.shape[1],
            "design": design,
            "design_grid": np.column_stack([panel.grid(column).ravel(order="F") for column in design.T]),
            "T": periods,
            "D": domains,
            "period": panel.time + 1,
            "domain": panel.domain + 1,
            "place": panel.time + periods * panel.domain + 1,
            "waves": waves(periods),
            "S": harmonics.shape[1],
            "seasons": harmonics,
        }
        by_cells, by_domains = 1 / np.sqrt(1 + data["M"]), 1 / np.sqrt(domains)
        slopes = len(fit.regression.labels) - 1
        start = _rough_regression(fit).beta[1:] if slopes else np.zeros(1)
        return data, [
            Coordinate("beta", start, 1 / np.sqrt(1 + 5 * domains * design.var(axis=0))),
            Coordinate("level_step", 0.04, 0.4, lower=0),
            Coordinate("common_season", 0.1, 0.6, lower=0),
            Coordinate("own_season", 0.04, 0.03),
            Coordinate("tau", 0.3, min(0.4, by_domains), lower=0),
            Coordinate("tau_fresh", 0.06, 0.04),
            Coordinate("logit_rho", 3.0, min(0.8, 4 * by_domains)),
            Coordinate("logit_rho_error", 3.0, min(0.4, 2 * by_domains)),
            Coordinate("logit_carry", 0.0, min(0.5, 8 * by_cells)),
            Coordinate("log_c", data["log_c_centre"], 0.7),
            Coordinate("alpha", 0.5, 0.7 * by_domains),
            Coordinate("by_n", 0.1, min(0.1, 3 * by_cells)),
            Coordinate("omega_reported", 0.6, 1.5 * by_domains, lower=0),
            *overdispersed.variance_coordinates(data, 4 * domains),
            scores("z_reported", domains),
            scores("z_excess", domains),
            scores("z_season", data["S"]),
            scores("z_trend", periods),
            scores("z_sum", periods * domains),
            scores("z_split", periods * domains if data["A"] else 0),
        ]

    def excess(self, fit: FitInput, draws: Draws, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        panel, rows = Panel.of(fit), fit.cells.domains
        above_usual = np.log(_respondents(fit) / _usual_n(fit, panel)[panel.domain])
        excess = np.full(theta.shape, np.nan)
        with_n = np.exp((draws["by_n"][:, None] - 1) * above_usual)
        own = np.log1p(np.exp(draws["log_s"])[:, panel.domain] * with_n)
        # The carried part is fixed in the fit, but a sample of another size would carry another error.
        carried = np.log1p(np.expm1(draws["carried"])[:, panel.domain] * with_n)
        excess[:, rows] = np.expm1(special.expit(-draws["logit_carry"])[:, None] * own + carried)
        return excess

    def regression_moments(self, fit: FitInput, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
        panel = Panel.of(fit)
        variance = draws["effect_spectrum"].mean(axis=1, keepdims=True) + draws["small_count"]
        return draws["level"][:, panel.time] + draws["beta"] @ _slopes(fit).T, variance[:, panel.domain]

    def shrinkage(self, log_theta: np.ndarray, noise: np.ndarray, prior_variance: np.ndarray) -> np.ndarray:
        """One minus the share of the estimate's precision that the cell's own sample supplies."""
        return np.clip(1 - np.mean((log_theta - log_theta.mean(axis=0)) ** 2 / noise, axis=0), 0, 1)

    def lognormal_variance(self, fit: FitInput, draws: Draws, excess: np.ndarray) -> np.ndarray:
        carry, kappa = special.expit(draws["logit_carry"]), np.tanh(draws["atanh_kappa"])
        return (carry + (1 - carry) * kappa**2)[:, None] * np.log1p(excess)

    def parameters(self, fit: FitInput, draws: Draws) -> list[Parameter]:
        time, periods = fit.cells.named_periods
        slopes = fit.regression.labels[1:]
        shares = {name: special.expit(draws[f"logit_{name}"]) for name in ("rho", "rho_error", "carry")}
        return [
            Parameter("common_level", draws["level"][:, time] + fit.baseline, {"step": periods}),
            *([Parameter("beta", draws["beta"], {"coefficient": slopes})] if slopes else []),
            *(Parameter(name, np.abs(draws[name]), {}) for name in _SCALES),
            *(Parameter(name, share, {}) for name, share in shares.items()),
            *overdispersed.variance_parameters(draws),
        ]


def _slopes(fit: FitInput) -> np.ndarray:
    """The design less its intercept, which the common level replaces. Zeros where that leaves nothing."""
    design = fit.regression.design[:, 1:]
    return design if design.size else np.zeros((len(design), 1))


def _respondents(fit: FitInput) -> np.ndarray:
    """For each domain cell; a sample of one where there was none."""
    return np.where(fit.sampled, fit.cells.n[fit.cells.domains], 1.0)


def _usual_n(fit: FitInput, panel: Panel) -> np.ndarray:
    return 1 / panel.domain_mean(1 / _respondents(fit), fit.sampled, otherwise=1.0)


def _on_domains(fit: FitInput, observed: np.ndarray) -> np.ndarray:
    values = np.zeros(len(fit.sampled))
    values[fit.sampled] = observed
    return values


def _rough_precision(fit: FitInput) -> np.ndarray:
    noise = _on_domains(fit, overdispersed.rough_excess(fit)) / 2 + np.exp(-fit.log_offset)
    return fit.sampled / noise


def _rough_regression(fit: FitInput) -> RoughFit:
    precision = _rough_precision(fit) * (fit.count > 1)
    return RoughFit.of(fit.regression.design, fit.rough_log_rate, precision)


def _anchors(fit: FitInput, panel: Panel) -> dict[str, np.ndarray]:
    log_offset, usual_n = fit.log_offset, _usual_n(fit, panel)
    explained = fit.regression.design[:, 1:] @ _rough_regression(fit).beta[1:]
    ratio = np.nan_to_num(fit.cells.amount[fit.cells.domains]) / np.exp(log_offset + explained)
    excess, precision = (_on_domains(fit, values) for values in overdispersed.reported_excess(fit))
    n = _respondents(fit)
    # Each month's reported variance, as it would have been at the domain's usual n.
    at_usual = (
        excess
        * (n + np.exp(overdispersed.ROUGH_LOG_K))
        / (usual_n + np.exp(overdispersed.ROUGH_LOG_K))[panel.domain]
    )
    seen = panel.grid(np.cumsum(fit.sampled) * fit.sampled)
    scatter, pairs = panel.scatter(ratio, fit.sampled)
    return {
        "usual_n": usual_n,
        "log_usual_count": np.log(panel.domain_mean(np.exp(log_offset), np.ones(len(n)))),
        "rate_anchor": panel.working_log_rate(ratio, _rough_precision(fit)) + panel.grid(explained),
        "trust": panel.grid(fit.sampled).mean(axis=0),
        "reported_anchor": np.log(panel.domain_mean(at_usual, precision, otherwise=1.0)),
        "reported_anchor_precision": panel.grid(precision).sum(axis=0),
        "seen": np.where(seen > 0, seen, len(fit.observed) + 1).astype(int).ravel(order="F"),
        "scatter_anchor": np.log(scatter),
        "scatter_anchor_precision": pairs / 3,
    }
