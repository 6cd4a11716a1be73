"""A small model that is no part of the product. test_newcomer.py adds it to a copy."""

import numpy as np
from scipy import stats

from sae_core.measures import MEASURES
from sae_core.models.model import Description, Model, Parameter
from sae_core.sampling.coordinates import Coordinate, scores


class Normal(Model):
    name = "normal"
    label = "Normal"
    summary = "A normal model of the rate."
    outputs = ("rate",)
    measures = MEASURES
    needs_n = False
    default_benchmark = "none"
    aggregates_like_domains = False

    def stan_input(self, fit):
        cells, rows, (centre, unit) = fit.cells, fit.cells.domains, _units(fit)
        precision = unit**2 / np.where(cells.has_variance, cells.variance, np.inf)[rows]
        y, (count, width) = np.nan_to_num((cells.y[rows] - centre) / unit), fit.regression.design.shape
        data = {"N": count, "P": width, "design": fit.regression.design, "y": y, "precision": precision}
        return data, [
            Coordinate("beta", np.zeros(width), 0.3),
            Coordinate("tau", 0.5, 0.3, lower=0),
            scores("z_rate", count),
        ]

    def latent(self, fit, draws):
        centre, unit = _units(fit)
        return centre + unit * draws["rate"]

    def sampling_variance(self, fit, draws, theta, rng):
        return np.tile(fit.cells.variance, (len(theta), 1))

    def describe(self, fit, draws, theta, variance, rng):
        (centre, unit), rows = _units(fit), fit.observed
        noise = variance[:, fit.cells.domains]
        return Description(
            regression=centre + unit * (fit.regression.design @ draws["beta"].mean(axis=0)),
            shrinkage=np.mean(noise / (noise + (unit * draws["tau"][:, None]) ** 2), axis=0),
            pit_direct=stats.norm.cdf(fit.cells.y[rows], theta[:, rows], variance[:, rows] ** 0.5).mean(0),
        )

    def parameters(self, fit, draws):
        beta = Parameter(
            "beta", fit.regression.reported(draws["beta"]), {"coefficient": fit.regression.labels}
        )
        return [beta, Parameter("tau", draws["tau"], {})]


def _units(fit):
    """For each domain, on the input's scale: the mean and the standard deviation of the direct rates."""
    per_rate = (fit.cells.size / fit.cells.scale)[fit.cells.domains]
    rates = (fit.cells.y[fit.cells.domains] / per_rate)[fit.sampled]
    return rates.mean() * per_rate, rates.std() * per_rate


NATURAL = ("rate",)


def transcription(table, p):
    size = table.seen["offset"].to_numpy()
    rates = table.y / size
    y, error = (rates - rates.mean()) / rates.std(), np.sqrt(table.v) / size / rates.std()
    own = p["rate"][table.domains["estimate"].notna()]
    return (
        stats.norm.logpdf([*p["beta"], p["tau"]]).sum()
        + stats.norm.logpdf(p["rate"], table.z @ p["beta"], p["tau"]).sum()
        + stats.norm.logpdf(y[table.usable], own[table.usable], error[table.usable]).sum()
    )
