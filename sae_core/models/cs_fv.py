"""CS-FV: one period, with the reported variances taken as known."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from sae_core.errors import FitError
from sae_core.models import lognormal
from sae_core.models.model import Draws, FitInput, Parameter
from sae_core.models.regression import RoughFit
from sae_core.sampling.coordinates import Coordinate, curves, scores

# These shape the sampler's coordinates, and not the posterior.
_GRID = np.linspace(0, 1, 200)
_NO_ZEROS = 30.0
"""A log κ at which every sample finds some."""
_MOST_CURVES = 150
"""A curve costs several times the rest of a domain, so a large table has them only for its worst."""
_MOST_SPLIT = 2
"""Each domain whose posterior is split at a valley doubles the work, so a large table has none."""
_LEAST_PEAK, _LEAST_DEPTH = 1e-3, 1.0
"""The mass of a lesser peak, and the log depth of the valley before it, that call for a split."""


class FixedVariance(lognormal.LognormalModel):
    name = "cs-fv"
    label = "CS-FV"
    title = "Cross-sectional, fixed variances"
    summary = (
        "Takes the reported variances as known. For large samples, or a table with no respondent counts."
    )
    outputs = (
        "lambda",
        "beta",
    )
    needs_n = False
    target_accept = 0.85

    def stan_input(self, fit: FitInput) -> tuple[dict[str, Any], list[Coordinate]]:
        variance = filled_variances(fit)
        y = fit.cells.amount[fit.observed]
        rates = lognormal.RoughRates.of(fit)
        rough = rates.fitted(fit, np.log1p(variance / (y + 0.5) ** 2))
        # With v fixed, φ falls as θ rises, so the likelihood is steeper above y than below it.
        noise = np.zeros(len(fit.sampled))
        noise[fit.sampled] = variance[: fit.sampled.sum()]
        regression = np.exp(fit.log_offset + fit.regression.design @ rough.beta)
        noise = np.log1p(noise / (fit.count * np.maximum(fit.count, np.sqrt(regression * fit.count))))
        anchor, precision = rates.log_rate + noise / 2, 1 / np.maximum(noise, 1 / fit.count)
        margins = _Margins(fit, rates, rough, variance)
        data: dict[str, Any] = (
            fit.count_data()
            | rates.data(fit)
            | margins.data(anchor, rates.trust * precision)
            | {
                "v": variance,
                "rate_anchor": anchor,
                "rate_anchor_precision": precision,
                "beta_anchor": rough.beta,
                "beta_anchor_precision": rough.beta_precision(),
            }
        )
        return data, [
            lognormal.beta_scale(rough.beta),
            lognormal.rate_spread(rough),
            margins.log_kappa,
            scores("z_beta", data["P"]),
            scores("z_rate", data["N"]),
            scores("z_count", data["M"]),
        ]

    def phi2(self, fit: FitInput, draws: Draws, m: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        phi2 = np.full(m.shape, np.nan)
        phi2[:, fit.observed] = _matching_phi2(filled_variances(fit), m[:, fit.observed])
        return phi2

    def parameters(self, fit: FitInput, draws: Draws) -> list[Parameter]:
        return lognormal.regression_parameters(fit, draws)


def _matching_phi2(variance: np.ndarray, m: np.ndarray) -> np.ndarray:
    beyond_poisson = variance / m - 1
    return np.log1p((beyond_poisson + np.hypot(beyond_poisson, 0.1)) / (2 * m))


class _Margins:
    """A rough posterior, on a grid, of the log rate of each domain whose estimate is above zero.

    With v fixed, φ falls as θ rises. So the likelihood is a wall above y, and below y it is a slope so long
    that the regression can put a second peak on it. No one step size suits all three, so the sampler moves
    scores that these margins make nearly normal. A very precise y fixes m, and θ must then follow κ.
    """

    def __init__(self, fit: FitInput, rates: lognormal.RoughRates, rough: RoughFit, variance: np.ndarray):
        self.fit, self.places = fit, np.flatnonzero(rates.trust > 0)
        self.observed = np.cumsum(fit.sampled)[self.places] - 1
        rows, design = fit.cells.domains[self.places], fit.regression.design[self.places]
        self.y, self.variance = fit.cells.amount[rows, None], variance[self.observed, None]
        self.n, self.pooled = lognormal.respondents(fit)[rows, None], lognormal.pooled_amount(fit)[rows, None]
        self.mean, self.tau = design @ rough.beta[:, None], rough.tau

        self.log_kappa = self._refined(rates.log_kappa) if np.size(rates.log_kappa.start) else rates.log_kappa
        self.centre = next(iter(np.ravel(self.log_kappa.start)), _NO_ZEROS)
        self.rate, likelihood, log_some = self._on_grid(self.centre)
        likelihood += log_some
        for _ in range(8):  # of expectation and maximisation
            mass = special.softmax(self._log_mass(self.rate, likelihood, self.tau), axis=1)
            self.mean = design @ np.linalg.lstsq(design, np.sum(mass * self.rate, axis=1, keepdims=True))[0]
            squares = np.sum(mass * (self.rate - self.mean) ** 2) + (design.shape[1] + 1) * rough.tau**2
            self.tau = np.sqrt(squares / (len(rows) + 1))
        taus = self.tau * np.exp(np.array([-1, 0, 1]) * rough.log_tau_spread)
        each = [special.softmax(self._log_mass(self.rate, likelihood, tau), axis=1) for tau in taus]
        self.mass = np.mean(each, axis=0).clip(1e-300)

    def data(self, anchor: np.ndarray, precision: np.ndarray) -> dict[str, Any]:
        """The curves of the scores that `anchored` then places by this anchor and its precision."""
        middle = np.sum(self.mass * self.rate, axis=1, keepdims=True)
        sd = np.sqrt(np.sum(self.mass * (self.rate - middle) ** 2, axis=1, keepdims=True))
        share = self._log_share(self.centre)
        moved = share - self._log_share(self.centre - 3 * np.max(self.log_kappa.spread))
        follows = (sd < self.tau / 2) & (moved > sd / 5)
        every_precision = precision
        anchor, precision = anchor[self.places, None], precision[self.places, None]
        root = np.sqrt(self.tau**-2 + precision)
        origin = self.mean + precision * (anchor - self.mean) / root**2 + follows * share

        values = (self.rate - origin) * root

        # The longer its left tail is beside its quartiles, the more a margin needs a curve.
        below = self.mass.cumsum(axis=1)
        q = [values[np.arange(len(below)), (below > share).argmax(axis=1)] for share in (0.001, 0.25, 0.75)]
        need = (q[2] - q[0]) / (q[2] - q[1]).clip(1e-9)
        split, valley, steepness = self._valleys()
        need[split] = np.inf
        curved = np.sort(np.argsort(-need)[:_MOST_CURVES])
        follows = np.intersect1d(np.flatnonzero(follows), curved)
        stretch = np.sqrt(1 + every_precision * self.tau**2)
        stretch[self.places[curved]] = 1
        sides = np.array(list(itertools.product((-1, 1), repeat=len(split)))) * steepness
        branches = []
        for side in sides:
            weight = special.expit(side[:, None] * (self.rate[split] - valley[:, None]))
            mass = self.mass.copy()
            mass[split] *= weight
            branches.append(curves(values[curved], mass[curved]))
        return {name: np.array([one[name] for one in branches]) for name in branches[0]} | {
            "K": branches[0]["anchor_height"].shape[1],
            "stretch": stretch,
            "C": len(curved),
            "curved": self.places[curved] + 1,
            "B": len(sides),
            "T": len(split),
            "two_peaked": self.places[split] + 1,
            "anchor_valley": valley,
            "side": sides,
            "F": len(follows),
            "following": self.places[follows] + 1,
            "following_observed": self.observed[follows] + 1,
        }

    def _valleys(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The margins that most need a split, the rate at which to split each, and how steeply."""
        density = np.log(self.mass / np.gradient(self.rate, axis=1))
        left, right = np.maximum.accumulate(density, 1), np.maximum.accumulate(density[:, ::-1], 1)[:, ::-1]
        below = self.mass.cumsum(axis=1)
        lesser = np.minimum(below, 1 - below)
        depth = (np.minimum(left, right) - density) * (lesser > _LEAST_PEAK)
        at = np.arange(len(depth)), depth.argmax(axis=1)
        need = lesser[at] * (depth[at] > _LEAST_DEPTH)
        most = _MOST_SPLIT if len(need) <= _MOST_CURVES else 0
        split = np.argsort(-need)[: min(most, np.count_nonzero(need))]
        valley = self.rate[at][split]
        upper_peak = self.rate[split, np.argmax(density[split] == right[at][split, None], axis=1)]
        return split, valley, 12 / np.abs(upper_peak - valley)

    def _refined(self, log_kappa: Coordinate) -> Coordinate:
        """The rough log κ rests on the number of zeros alone. The other estimates bear on it too."""
        z = np.linspace(-3, 5, 17)
        tried, evidence = np.ravel(log_kappa.start) + z * np.max(log_kappa.spread), -(z**2) / 2
        for place, one in enumerate(tried):
            rate, likelihood, _ = self._on_grid(one)
            evidence[place] += special.logsumexp(self._log_mass(rate, likelihood, self.tau), axis=1).sum()
        weight = special.softmax(evidence)
        centre = weight @ tried
        return replace(log_kappa, start=[centre], spread=np.sqrt(weight @ (tried - centre) ** 2 + 0.01))

    def _on_grid(self, log_kappa: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rates that are finest about the estimate, log p(y | some) at each, and the log chance of some."""
        log_offset, count = self.fit.log_offset[self.places, None], self.y + 0.5
        peak = np.log(count) - log_offset + self._log_share(log_kappa)
        width = np.sqrt(np.log1p(self.variance / count**2) + 1 / count).clip(max=self.tau)
        first = np.arcsinh(np.minimum(self.mean - peak - 7 * self.tau, -7 * width) / width)
        last = np.arcsinh(np.maximum(self.mean - peak + 7 * self.tau, 7 * width) / width)
        rate = peak + width * np.sinh(first + (last - first) * _GRID)
        theta = np.exp(log_offset + rate)
        some = -np.expm1(-self.n * np.logaddexp(0, log_kappa + np.log(theta / self.pooled)))
        m = theta / some
        return rate, _log_poisson_lognormal(self.y, m, _matching_phi2(self.variance, m)), np.log(some)

    def _log_mass(self, rate: np.ndarray, likelihood: np.ndarray, tau: float) -> np.ndarray:
        return likelihood - ((rate - self.mean) / tau) ** 2 / 2 + np.log(np.gradient(rate, axis=1))

    def _log_share(self, log_kappa: float) -> np.ndarray:
        """`log_share_if_exact` of counts.stan."""
        odds, share = np.exp(log_kappa) * self.y / self.pooled, np.ones(self.y.shape)
        for _ in range(3):
            none = np.exp(-self.n * np.log1p(odds * share))
            share -= (1 - none - share) / (self.n * odds * none / (1 + odds * share) - 1)
        return np.log(share**2 + 0.0025) / 2


def _log_poisson_lognormal(y: np.ndarray, m: np.ndarray, phi2: np.ndarray) -> np.ndarray:
    """By Laplace's method, less terms in y alone."""
    centre = np.log(m) - phi2 / 2
    curvature = special.wrightomega(np.log(phi2) + centre + y * phi2)
    mode = np.log(curvature / phi2)
    return y * (mode - np.log(y)) + y - np.exp(mode) - ((mode - centre) ** 2 / phi2 + np.log1p(curvature)) / 2


def filled_variances(fit: FitInput) -> np.ndarray:
    """v for each observed row; where it is unusable, (c / n) (X · pooled rate)², c the mean of n · cv²."""
    cells, rows = fit.cells, fit.observed
    usable = ~np.isnan(cells.cv2[rows])
    if not usable.any():
        raise FitError(
            "CS-FV takes the variances as known, but every one in this fit is blank or zero. "
            "CS+ can fit these estimates."
        )
    size = cells.size[rows] if np.isnan(cells.n[rows]).any() else cells.n[rows]
    unit_cv2 = np.mean((size * cells.cv2[rows])[usable])
    expected = lognormal.pooled_amount(fit)[rows]
    return np.where(usable, (cells.variance * cells.scale**2)[rows], unit_cv2 / size * expected**2)
