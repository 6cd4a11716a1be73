"""What CS+ and MV+ share: their first parameters, and how their draws are summarised."""

from abc import abstractmethod
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse, special

from sae_core.measures import MEASURES
from sae_core.models.model import Description, Draws, FitInput, Model, Parameter
from sae_core.models.plus.evidence import CURVATURE_SD, INTERCEPT_SD, Evidence, smooth_variances
from sae_core.models.plus.families import Share
from sae_core.models.plus.smoothing import Smoothed
from sae_core.models.regression import RoughFit
from sae_core.sampling.coordinates import Coordinate, scores

_SMOOTHED: WeakKeyDictionary[FitInput, Smoothed] = WeakKeyDictionary()
"""The variances are smoothed once for a fit, and forgotten with it."""


def region_data(region: np.ndarray) -> dict[str, Any]:
    """For data/plus.stan, from each domain's region (-1 for none). A lone region has no effect."""
    names, code = np.unique(region[region >= 0], return_inverse=True)
    count = len(names) if len(names) > 1 else 0
    place = np.full(len(region), count)
    place[region >= 0] = code if count else 0
    members = sparse.csr_array(place == np.arange(count)[:, None])
    return {
        "R": count,
        "region": place + 1,
        "first_in_region": members.indptr + 1,
        "in_region": members.indices + 1,
    }


def regional(fit: FitInput, draws: Draws) -> np.ndarray:
    """(draw, domain cell): the effect of each cell's region."""
    place = region_data(fit.cells.region[fit.cells.domains])["region"] - 1
    return np.pad(draws["region_effect"], ((0, 0), (0, 1)))[:, place]


def whitened(beta: np.ndarray, information: np.ndarray) -> dict[str, np.ndarray]:
    """The sampler's coordinates for β: scores about a rough fit, with its correlations taken out."""
    covariance = np.linalg.inv(information + np.eye(len(beta)))
    return {"beta_anchor": beta, "beta_anchor_root": np.linalg.cholesky(covariance)}


def shared_coordinates(data: dict[str, Any], rough: RoughFit, alpha: Coordinate) -> list[Coordinate]:
    """The parameters with which both programs begin."""
    return [
        scores("z_beta", data["P"]),
        Coordinate("tau", rough.tau, min(0.45, 1.5 * rough.log_tau_spread), lower=0),
        Coordinate("region_ratio", 0.45, 1 / np.sqrt(3 + data["R"] / 2), lower=0),
        Coordinate("log_c", 0.0, min(1.2, 20 / np.sqrt(data["M"]))),
        Coordinate("scale", 0.0, data["scale_sd"]),
        alpha,
        Coordinate("atanh_kappa", data["kappa_centre"], 1 / np.sqrt(25 + data["explained"] * data["M"] / 6)),
        Coordinate("lean", 0.0, min(0.2, 2.5 / np.sqrt(data["M"]))),
        scores("z_region", data["R"]),
    ]


class PlusModel(Model):
    """Its program gives `beta`, and `lambda`, the link of each domain cell's standardised rate."""

    measures = MEASURES
    needs_n = False
    uses_neighbours = True
    default_benchmark = "none"
    aggregates_like_domains = False
    target_accept = 0.8

    def evidence(self, fit: FitInput) -> Evidence:
        if fit not in _SMOOTHED:
            _SMOOTHED[fit] = smooth_variances(fit)
        return Evidence(fit, _SMOOTHED[fit])

    @abstractmethod
    def prior_moments(self, evidence: Evidence, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of λ before a domain's own data. Each broadcasts to (draw, domain cell)."""

    @abstractmethod
    def shrinkage(self, linked: np.ndarray, noise: np.ndarray, prior_variance: np.ndarray) -> np.ndarray:
        """From (draw, domain cell) of λ, of the direct estimate's variance on its scale, and of t²."""

    def latent(self, fit: FitInput, draws: Draws) -> np.ndarray:
        evidence = self.evidence(fit)
        return evidence.values(evidence.family.rate(draws["lambda"]))

    def log_multiple(self, evidence: Evidence, draws: Draws) -> np.ndarray:
        """(draw, domain cell): what the program adds to the smoothed log dispersion."""
        doubt = np.full(len(evidence.fit.sampled), evidence.smoothed.doubt.max())
        doubt[evidence.fit.sampled] = evidence.smoothed.doubt
        return draws["scale"][:, None] + draws["alpha"][:, None] * doubt

    def dispersions(self, evidence: Evidence, draws: Draws) -> np.ndarray:
        """(draw, domain cell): s. For an unsampled cell, that of a sample of one, where n is known."""
        smoothed, fit = evidence.smoothed, evidence.fit
        smooth = np.full(
            len(fit.sampled), smoothed.at_one if (fit.cells.n[fit.observed] > 0).any() else np.nan
        )
        smooth[fit.sampled] = smoothed.log_dispersion
        dispersion = np.exp(smooth + self.log_multiple(evidence, draws))
        # No estimate between 0 and 1 varies more than one respondent's answer does.
        return np.minimum(dispersion, 1) if isinstance(evidence.family, Share) else dispersion

    def sampling_variance(
        self, fit: FitInput, draws: Draws, theta: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        evidence = self.evidence(fit)
        standard = self.dispersions(evidence, draws) * evidence.family.variance(evidence.rates(theta))
        variance = np.full(theta.shape, np.nan)
        variance[:, fit.cells.domains] = standard * (evidence.family.unit * evidence.to_value) ** 2
        return variance

    def describe(
        self, fit: FitInput, draws: Draws, theta: np.ndarray, variance: np.ndarray, rng: np.random.Generator
    ) -> Description:
        evidence = self.evidence(fit)
        family, smoothed = evidence.family, evidence.smoothed
        rate, dispersion = evidence.rates(theta), self.dispersions(evidence, draws)
        mean, spread = self.prior_moments(evidence, draws)
        noise = family.link_variance(dispersion / family.information(rate))
        rate, dispersion = rate[:, fit.sampled], dispersion[:, fit.sampled]
        dispersion = dispersion * evidence.degrees / rng.gamma(evidence.degrees, size=rate.shape)
        # The smoothing fitted the zeros. The likelihood's heavier tails only trust each of them less.
        p_zero = family.chance_of_zero(rate, np.exp(smoothed.log_dispersion) * smoothed.lumpiness).mean(
            axis=0
        )
        below = family.chance_below(evidence.y, rate, dispersion).mean(axis=0)
        extra = smoothed.extra_zeros
        return Description(
            regression=evidence.values(family.mean(mean, spread).mean(axis=0)),
            shrinkage=self.shrinkage(draws["lambda"], noise, spread),
            pit_direct=np.where(evidence.y == family.bounds[0], p_zero / 2, extra + (1 - extra) * below),
            pit_cv2=special.gammainc(
                smoothed.shape, smoothed.shape * smoothed.reported / np.exp(smoothed.log_dispersion)
            ),
            p_zero=p_zero,
        )

    def shared_parameters(self, evidence: Evidence, draws: Draws, first: int) -> list[Parameter]:
        """On the link of the input's own rates. `draws["beta"]` starts at the design's `first` column."""
        regression, family, curved = evidence.fit.regression, evidence.family, evidence.curved
        count, unit = len(regression.labels), family.link_unit
        beta = np.pad(draws["beta"], ((0, 0), (first, 0)))
        slopes = regression.reported(beta[:, :count] * evidence.stretch * unit)
        if regression.has_intercept:
            slopes[:, 0] = family.unstandardised(evidence.baseline + beta[:, 0] * INTERCEPT_SD)
        squares = beta[:, count : count + len(curved)] * unit * CURVATURE_SD * regression.prior_scale[curved]
        own_family = evidence.fit.cells.measure.kind == family.measure
        labels = [
            label if own_family else f"{label} ({family.link_name} scale)" for label in regression.labels
        ]
        parameters = [
            Parameter("beta", slopes[:, first:], {"coefficient": labels[first:]}),
            Parameter("curvature", squares, {"predictor": [labels[column] for column in curved]}),
            Parameter("tau", unit * draws["tau"], {}),
        ]
        if draws["region_effect"].size:
            parameters.append(Parameter("tau_region", unit * draws["tau"] * draws["region_ratio"], {}))
        if draws["spatial_effect"].size:
            parameters.append(Parameter("tau_spatial", unit * draws["tau_spatial"][:, 0], {}))
        values = {"c": np.exp(draws["log_c"]), "kappa": np.tanh(draws["atanh_kappa"])}
        values |= {name: draws[name] for name in ("scale", "alpha", "lean")}
        parameters += [Parameter(name, value, {}) for name, value in values.items()]
        return [parameter for parameter in parameters if parameter.draws.size]
