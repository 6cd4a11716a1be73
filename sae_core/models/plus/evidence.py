"""A fit's direct estimates as evidence about the links of standardised rates.

The likelihood of an estimate y is s^−p exp(−d / s), averaged over a gamma distribution of 1 / s. Here d is
half the deviance, and s the dispersion. Arrays run over the sampled cells.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sae_core.measures import SHARE
from sae_core.models.model import FitInput
from sae_core.models.plus.families import candidates
from sae_core.models.plus.smoothing import Sample, smooth
from sae_core.models.priors import Prior

CLEAR = 3.5
"""Only an estimate this many of its reported standard errors from its bound, or at it, can show a jump."""


class Nodes:
    """Points for the trapezoid rule, in standard deviations. They spread out, to reach into heavy tails."""

    def __init__(self, count: int) -> None:
        even, step = np.linspace(-2.4, 2.4, count, retstep=True)
        self.points, self.log_widths = 1.2 * np.sinh(even), np.log(1.2 * np.cosh(even) * step)


_NODES = Nodes(19)


class Normal(NamedTuple):
    mean: np.ndarray
    variance: np.ndarray

    def given(self, other: "Normal") -> "Normal":
        """The product of the two densities."""
        share = self.variance / (self.variance + other.variance)
        return Normal(self.mean + share * (other.mean - self.mean), share * other.variance)


class Integral(NamedTuple):
    """Of each estimate's likelihood times a normal density for its link."""

    log_value: np.ndarray
    """Less log √2π."""
    moments: Normal
    by_dispersion: np.ndarray
    """The derivative of `log_value` with respect to log s."""
    weights: np.ndarray
    """(cell, node)."""


class Evidence:
    def __init__(self, fit: FitInput, priors: Mapping[str, Prior]) -> None:
        cells, rows = fit.cells, fit.observed
        size, kind = cells.size[rows], cells.measure.kind
        rate = np.minimum(cells.amount[rows] / size, 1 if kind == SHARE else np.inf)
        variance = np.where(cells.has_variance, cells.variance * cells.scale**2, np.nan)[rows] / size**2
        domain = pd.factorize(cells.table["domain"].iloc[rows], sort=True)[0]
        sample = Sample(rate, variance, cells.n[rows], size, domain, cells.time[rows])
        families = candidates(kind, rate, size, np.nansum(sample.n) or size.sum())
        self.smoothed = smoothed = smooth(sample, families, priors)
        self.family = family = smoothed.family
        self.y = family.standard(rate)
        self.dispersion = smoothed.dispersion * np.where(self.y == 0, smoothed.lumpiness, 1)
        """A zero says less where events come in lumps."""
        uncertainty = smoothed.uncertainty + priors["understatement"].spread ** 2 * smoothed.doubt
        self.degrees = np.clip(1 / uncertainty, 1, priors["most_degrees"].centre)
        """The shape of the gamma distribution of 1 / s."""

        at_bound = np.isin(self.y, family.bounds)
        # A domain that is always at a bound fits any dispersion, and must not be rewarded for a small one.
        is_stuck = (np.bincount(domain, ~at_bound) == 0) & (np.bincount(domain) > 1)
        self.power = np.where(at_bound, family.discreteness * ~is_stuck[domain], 1) / 2
        off_the_edge = family.off_the_edge(self.y, self.dispersion)
        self.own = Normal(family.link(off_the_edge), self.dispersion / family.information(off_the_edge))
        """What each estimate says by itself, roughly."""
        # One odd respondent raises an estimate and its error alike, and makes no jump.
        error = np.sqrt(smoothed.reported * family.variance(self.y))
        self._may_jump = np.flatnonzero(at_bound | (CLEAR * error < family.slope(self.y)))
        self._jump, self._jump_variance = priors["jump"].centre, priors["wide"].centre ** 2

    def integral(
        self, forecast: Normal, near: Normal, multiple: np.ndarray, cells: np.ndarray | slice = slice(None),
        nodes: Nodes = _NODES,
    ) -> Integral:  # fmt: skip
        """For these `cells`, with dispersions so many times the smoothed. The mass should be `near`."""
        y, degrees, power = self.y[cells], self.degrees[cells], self.power[cells]
        dispersion, spread = self.dispersion[cells] * multiple, np.sqrt(near.variance)
        linked = near.mean[:, None] + spread[:, None] * nodes.points
        misfit = (
            self.family.half_deviance(y[:, None], self.family.rate(linked)) / (dispersion * degrees)[:, None]
        )
        density = nodes.log_widths - (degrees + power)[:, None] * np.log1p(np.maximum(misfit, 0))
        density -= (linked - forecast.mean[:, None]) ** 2 / (2 * forecast.variance[:, None])
        peak = density.max(axis=1)
        weights = np.exp(density - peak[:, None])
        total = weights.sum(axis=1)
        weights /= total[:, None]
        shift = weights @ nodes.points
        # Mass that falls between two nodes would seem to have no spread.
        widening = np.maximum(weights @ nodes.points**2 - shift**2, 0.01)
        return Integral(
            peak + np.log(total * spread / np.sqrt(forecast.variance)) - power * np.log(dispersion),
            Normal(near.mean + spread * shift, near.variance * widening),
            (degrees + power) * np.sum(weights * misfit / (1 + misfit), axis=1) - power,
            weights,
        )

    def jump_variances(self, forecast: Normal, multiple: np.ndarray) -> np.ndarray:
        """The variance of a normal jump that moves each cell as far as its uncertain jump does on average.

        `forecast` is from the other cells, with no jump in this one.
        """
        some = self._may_jump
        own = Normal(self.own.mean[some], self.own.variance[some] * multiple[some])
        steady = Normal(forecast.mean[some], forecast.variance[some])
        jumped = Normal(steady.mean, steady.variance + self._jump_variance)
        without, within = (
            self.integral(one, one.given(own), multiple[some], some) for one in (steady, jumped)
        )
        chance = special.expit(special.logit(self._jump) + within.log_value - without.log_value)
        spread, variances = steady.variance + own.variance, np.zeros(len(self.y))
        variances[some] = (
            chance * spread * self._jump_variance / (spread + (1 - chance) * self._jump_variance)
        )
        return variances
