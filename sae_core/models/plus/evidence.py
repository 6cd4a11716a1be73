"""A fit's direct estimates as evidence about standardised rates, in the form that CS+ and MV+ take it."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sae_core.measures import SHARE
from sae_core.models.model import FitInput
from sae_core.models.plus.families import Level, candidates
from sae_core.models.plus.smoothing import Sample, Smoothed, smooth

INTERCEPT_SD = 2.0
CURVATURE_SD = 0.05
"""The prior's, for the standardised square of a predictor. It lets a regression bend, but only a little."""
LEAST_SPREAD = 0.3
"""A logged predictor that varies less than this is allowed a steeper slope than a prior of unit scale."""
SAMPLING_FRACTION = 0.04
"""A population's own total is noisy too, by about this share of a sample's variance. It centres c's prior."""
DOUBT_TAIL = 0.4
"""What full doubt adds to the variance of a cell's log dispersion."""
UNDERSTATED = 0.9
"""The prior mean of α, as in the programs."""
EDGE_POWER = 0.54
"""The p of a zero at which sparse Poisson counts give an unbiased estimate of s."""
_MOST_DEGREES = 100.0


def smooth_variances(fit: FitInput) -> Smoothed:
    cells, rows = fit.cells, fit.observed
    rate, size = _direct_rates(fit), cells.size[rows]
    variance = np.where(cells.has_variance, cells.variance * cells.scale**2, np.nan)[rows]
    domain = pd.factorize(cells.table["domain"].iloc[rows], sort=True)[0]
    sample = Sample(rate, variance / size**2, cells.n[rows], size, domain, cells.time[rows])
    respondents = np.nansum(sample.n) or sample.size.sum()
    return smooth(sample, candidates(cells.measure.kind, rate, sample.size, respondents))


def _direct_rates(fit: FitInput) -> np.ndarray:
    """Per 1 of the offset."""
    cells, rows = fit.cells, fit.observed
    rate = cells.amount[rows] / cells.size[rows]
    return np.minimum(rate, 1) if cells.measure.kind == SHARE else rate


class Evidence:
    """Arrays run over the sampled cells, unless they are said to be for all the domain cells."""

    def __init__(self, fit: FitInput, smoothed: Smoothed) -> None:
        self.fit, self.smoothed, self.family = fit, smoothed, smoothed.family
        self.direct = self.family.standard(_direct_rates(fit))
        self.y = self.direct * (1 - smoothed.extra_zeros)
        """Where zeros are commoner than the family allows, the other estimates are that much too high."""
        self.at_bound = np.isin(self.y, self.family.bounds)
        self.to_value = (fit.cells.size / fit.cells.scale)[fit.cells.domains]
        """For all the domain cells: from a rate per 1 of the offset to the input's scale."""
        self.baseline = self.family.baseline(fit.regression.has_intercept)

    def values(self, rate: np.ndarray) -> np.ndarray:
        """Standardised rates of all the domain cells, on the input's scale."""
        return (self.family.origin + self.family.unit * rate) * self.to_value

    def rates(self, theta: np.ndarray) -> np.ndarray:
        """The inverse of `values`, from every row of the fit, and held off the family's bounds."""
        least, most = self.family.bounds
        rate = self.family.standard(theta[:, self.fit.cells.domains] / self.to_value)
        return np.clip(rate, least + 1e-12, most - 1e-12)

    @cached_property
    def stretch(self) -> np.ndarray:
        """What each column of the shared design is multiplied by, for a unit prior to suit this link."""
        regression = self.fit.regression
        if not regression.has_intercept:
            return np.ones(len(regression.labels))
        spread = (regression.design.std(axis=0) / regression.prior_scale)[1:]
        least = 1.0 if isinstance(self.family, Level) else LEAST_SPREAD
        return np.append(INTERCEPT_SD, np.maximum(1, least / np.where(spread > 0, spread, 1)))

    @cached_property
    def curved(self) -> np.ndarray:
        """The columns of the shared design that get a square as well."""
        regression = self.fit.regression
        kinds = [len(np.unique(column[self.fit.sampled])) for column in regression.design.T]
        return np.flatnonzero((np.array(kinds) > 3) & regression.has_intercept)

    @cached_property
    def design(self) -> np.ndarray:
        """For all the domain cells: the shared design, then squares that are flat outside the sample."""
        regression, sampled = self.fit.regression, self.fit.sampled
        columns = regression.design[:, self.curved]
        columns = np.clip(columns, columns[sampled].min(axis=0), columns[sampled].max(axis=0))
        squares = np.minimum(_standardised(columns) ** 2, 9)
        squares = _standardised(squares) * CURVATURE_SD * regression.prior_scale[self.curved]
        return np.column_stack([regression.design * self.stretch, squares])

    @cached_property
    def log_dispersion(self) -> np.ndarray:
        """As the likelihood has it: a zero says less where events come in lumps."""
        return self.smoothed.log_dispersion + (self.y == 0) * np.log(self.smoothed.lumpiness)

    @cached_property
    def dispersion(self) -> np.ndarray:
        """s, with the understatement that the prior expects."""
        return np.exp(self.log_dispersion + UNDERSTATED * self.smoothed.doubt)

    @cached_property
    def degrees(self) -> np.ndarray:
        """The shape of the gamma distribution of a cell's precision: half its degrees of freedom."""
        smoothed = self.smoothed
        return np.clip(1 / (smoothed.uncertainty + DOUBT_TAIL * smoothed.doubt), 1, _MOST_DEGREES)

    def steadied(self, group: np.ndarray, groups: int) -> np.ndarray:
        """Each group's rate, drawn towards the pooled one by a sample that has about one event."""
        family, weight = self.family, 1 / self.dispersion
        prior = 1 / family.information(np.array(family.pooled))
        totals = np.bincount(group, weight * self.y, groups) + prior * family.pooled
        return totals / (np.bincount(group, weight, groups) + prior)

    def log_small(self, size: np.ndarray, rate: np.ndarray) -> np.ndarray:
        """The log of the linearised variance of a finite population's own link, where c is 1."""
        smoothed, cells = self.smoothed, self.fit.cells
        sampled_size, respondents = cells.size[self.fit.observed].sum(), smoothed.n.sum()
        fraction = SAMPLING_FRACTION
        if cells.measure.kind == SHARE and not np.isnan(cells.n[self.fit.observed]).any():
            fraction = np.clip(respondents / sampled_size, fraction, 0.5)
        per_respondent = np.exp(np.mean(smoothed.expected + np.log(smoothed.n)))
        dispersion = fraction * per_respondent / (respondents * size / sampled_size)
        return np.log(dispersion / self.family.information(rate))

    def data(self, usual: np.ndarray) -> dict[str, Any]:
        """For data/aggregates.stan and plus.stan. `usual` is a rate that owes little to a cell's own y."""
        return {
            "N": len(self.fit.cells.domains),
            "M": len(self.y),
            "cell": np.flatnonzero(self.fit.sampled) + 1,
            "family": self.family.code,
            "rarity": getattr(self.family, "rarity", 1.0),
            "baseline": self.baseline,
            "y": self.y,
            "log_dispersion": self.log_dispersion,
            "degrees": self.degrees,
            "power": np.where(self.at_bound, EDGE_POWER * self.family.discreteness, 0.5),
            "scale_sd": self.smoothed.level_sd,
            **self._skewness_data(usual),
            **self._benchmark_data(),
        }

    def _skewness_data(self, usual: np.ndarray) -> dict[str, Any]:
        family, smoothed = self.family, self.smoothed
        by_design = np.exp(smoothed.expected + smoothed.domain_part + UNDERSTATED * smoothed.doubt)
        error, usual_error = (
            np.sqrt(family.link_variance(dispersion / family.information(usual)))
            for dispersion in (self.dispersion, by_design)
        )
        surprise = smoothed.surprise(self.fit.cells.time[self.fit.observed])
        has_surprise = ~np.isnan(smoothed.reported)
        explained = min(np.sum(surprise**2) / max(has_surprise.sum(), 1), 1)
        return {
            "kappa_centre": family.skew,
            "explained": explained,
            "has_surprise": has_surprise.astype(float),
            "surprise": surprise * error,
            "convexity": explained * has_surprise * error**2 * family.bend(usual) / 2,
            "leaning": np.sqrt(np.median(1 / self.degrees) - 1 / _MOST_DEGREES) * usual_error,
        }

    def _benchmark_data(self) -> dict[str, Any]:
        """What is known of a total is taken off it here, since for a mean that may be negative."""
        cells, totals, data = self.fit.cells, self.fit.aggregates, self.fit.aggregate_data()
        size = cells.size[cells.domains]
        known = data["controlled"] + self.family.origin * (
            cells.tree.members[totals][:, cells.domains] @ size
        )
        return data | {
            "controlled": np.zeros(len(totals)),
            "total_y": cells.amount[totals] - known,
            "total_se": np.sqrt(cells.variance[totals]) * cells.scale[totals],
            "weight": self.family.unit * size,
        }

    def linearised(self, linked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The score of each direct estimate at these links, and its precision there."""
        family = self.family
        rate = family.rate(np.clip(linked, -30, 30))
        weight = (self.degrees + 0.5) / (self.degrees * self.dispersion + family.half_deviance(self.y, rate))
        information = family.information(rate)
        return weight * information * (self.y - rate) / family.slope(rate), weight * information

    @cached_property
    def own(self) -> tuple[np.ndarray, np.ndarray]:
        """The link of each direct estimate by itself, and its precision."""
        rate = self.family.off_the_edge(self.y, self.dispersion)
        return self.family.link(rate), self.family.information(rate) / self.dispersion


def _standardised(columns: np.ndarray) -> np.ndarray:
    return (columns - columns.mean(axis=0)) / np.maximum(columns.std(axis=0), 1e-12)
