"""The model of CS+ and MV+: its parameters, and every variance and offset that follows from them.

    link = level + regression + region + spatial + area's effects + jump
    estimate ~ likelihood(centre = link + lasting error + kappa · surprise, dispersion)

docs/plus-models.md has the equations in full, under the same names.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from sae_core.models.model import FitInput
from sae_core.models.plus.evidence import Evidence
from sae_core.models.plus.families import Level
from sae_core.models.plus.gaussian import Covariances, Term
from sae_core.models.plus.layout import Grid, Shared
from sae_core.models.priors import LOGIT_NORMAL, LOGNORMAL, Prior, priors_with

NOISINESS = "noisiness"
"""The one parameter of which each area has its own."""
_ALWAYS = ("tau", "by_size", "chance", "understatement", "kappa")
_OF_AREAS_OVER_TIME = ("tau_drift", "tau_fresh", "rho", "moves_by_size", "carry", "rho_error")
_ROW_OF = {
    "tau_spatial": "tau_region", "moves_by_size": "by_size",
    "tau_drift": "drift", "level_step": "drift", "common_season": "drift",
    "tau_fresh": "fresh", "level_fresh": "fresh", "own_season": "fresh",
}  # fmt: skip
"""The parameters that share a row of the table of constants. Each other has the row of its own name."""
_MOST_CARRY = 0.95
"""Some error is always new, or the likelihood would have no width."""

Slopes = dict[str, float | np.ndarray]


@dataclass(frozen=True, eq=False)
class Parts:
    """The model at one value of its parameters. Derivatives are on the scale on which a prior is normal."""

    terms: Covariances
    """Its errors are the lasting ones alone."""
    offset: np.ndarray
    """What is added to the terms to give the true links."""
    centre: np.ndarray
    """And to give the centre of each estimate's likelihood."""
    shifts: dict[str, np.ndarray]
    """The derivatives of `centre`."""
    noise: np.ndarray
    """(area, 1): the sampling variance over the smoothed one."""
    new_noise: np.ndarray
    """The part of that which does not last."""
    new_noise_slopes: Slopes


class Equations:
    def __init__(self, fit: FitInput) -> None:
        self.fit, self.constants = fit, priors_with(fit.options.priors)
        self.evidence = evidence = Evidence(fit, self.constants)
        self.family = family = evidence.family
        self.grid = grid = Grid(fit)
        self.shared = Shared(fit, grid, isinstance(family, Level))
        self.is_panel = grid.shape[1] > 1
        self.baseline = family.baseline(fit.regression.has_intercept)
        self._lag = np.abs(grid.years[:, None] - grid.years)
        self._is_seasonal = grid.per_year > 1 and self._lag.max() >= 1
        self.priors = self._priors()
        """Of each parameter that this fit has."""

        smoothed, sampled = evidence.smoothed, grid.sampled[0]
        usual = self._usual_rates()
        self.bend, information = family.bend(usual), family.information(usual)
        self.smallness = grid.log_size.mean() - grid.log_size
        # An area that reports less variance than others of its size is the likelier to be calm by chance.
        calm = np.log(smoothed.at_one / smoothed.n / smoothed.usual)
        self.doubt = grid.area_means(smoothed.doubt * (1 + calm))
        self.usual_error = grid.area_means(smoothed.usual, smoothed.at_one) / information
        # The variance of a sample that has the survey's share of an area's size.
        respondents = np.exp(grid.log_size) * smoothed.n.sum() / fit.cells.size[fit.observed].sum()
        self.census_error = smoothed.at_one / respondents / information
        error = np.sqrt(family.link_variance(smoothed.dispersion / information[sampled, 0]))
        surprise = smoothed.surprise(grid.sampled[1])
        self.surprise = grid.of_sampled(surprise * error)
        is_reported = ~np.isnan(smoothed.reported)
        variance_of_surprise = min(surprise @ surprise / max(is_reported.sum(), 1), 1)
        self.revealing = grid.area_means(is_reported) * variance_of_surprise
        room = np.sqrt(grid.area_means((1 + 3 / smoothed.n) / evidence.degrees, 1.0))
        self.noisiness_spread = room[:, 0] * self.constants[NOISINESS].centre * self.is_panel

    def _priors(self) -> dict[str, Prior]:
        names = [*map(str, self.shared.spread_names), *_ALWAYS]
        if self.is_panel:
            names += [*_OF_AREAS_OVER_TIME, "level_step", "level_fresh"]
        if self._is_seasonal:
            names += ["common_season", "own_season"]
        priors = {name: self.constants[_ROW_OF.get(name, name)] for name in names}
        priors["scale"] = Prior(1.0, self.evidence.smoothed.level_sd, LOGNORMAL, "The error of the smoothing")
        # Errors are skewed as the link is bent: most for an amount or a rare share, and not for a level.
        skew = float(self.family.bend(np.array(self.family.pooled)))
        return priors | {"kappa": priors["kappa"]._replace(centre=priors["kappa"].centre * skew)}

    def _usual_rates(self) -> np.ndarray:
        """(area, 1): a rate that owes little to any one estimate. About one event draws it to the pooled."""
        family, grid, evidence = self.family, self.grid, self.evidence
        pooled = np.full((grid.shape[0], 1), family.pooled)
        if not self.is_panel:
            return pooled
        prior = 1 / family.information(pooled)
        weight = 1 / evidence.dispersion
        return (grid.area_sums(weight * evidence.y) + prior * pooled) / (grid.area_sums(weight) + prior)

    @cached_property
    def _yearly(self) -> np.ndarray:
        """The correlation of a sum of yearly waves that weaken as they quicken."""
        orders = np.arange(1, self.grid.per_year // 2 + 1)
        return np.cos(2 * np.pi * self._lag[..., None] * orders) @ orders**-2.0 / np.sum(orders**-2.0)

    def natural(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        """The parameters, from their standard scores under the prior, which run along the first axis."""
        found = {}
        for (name, prior), score in zip(self.priors.items(), scores, strict=True):
            value = np.clip(prior.middle + prior.spread * score, -16, 16)
            found[name] = {LOGNORMAL: np.exp, LOGIT_NORMAL: special.expit}.get(prior.form, np.asarray)(value)
        return found | {"kappa": np.tanh(found["kappa"])}

    def at(self, scores: np.ndarray, slopes: np.ndarray) -> Parts:
        """`scores` has each area's noisiness last. `slopes` only weigh the errors of the predictors."""
        values, own = self.natural(scores[: len(self.priors)]), scores[len(self.priors) :]
        log_noise = values["understatement"] * self.doubt
        noise = values["scale"] * np.exp(log_noise + (own * self.noisiness_spread)[:, None])
        by_noise: Slopes = {"scale": 1, "understatement": self.doubt}
        # The part of an error that its reported standard error reveals is taken out of it.
        kappa = values["kappa"]
        hidden = 1 - kappa**2 * self.revealing
        by_noise |= {NOISINESS: 1, "kappa": -2 * kappa * (1 - kappa**2) * self.revealing / hidden}
        new_noise, correlation, by_correlation, errors = noise * hidden, np.eye(self.grid.shape[1]), {}, []
        if self.is_panel:
            carry, by_carry = _MOST_CARRY * values["carry"], 1 - values["carry"]
            kernel, by_rho = self._autoregression(values["rho_error"])
            variance, taper = self._link_variance(new_noise * self.usual_error)
            tapered = {name: taper * slope for name, slope in by_noise.items()} | {"carry": by_carry}
            errors = [Term(np.sqrt(carry * variance), kernel, tapered, {"rho_error": by_rho})]
            new_noise *= 1 - carry
            by_noise["carry"] = -carry * by_carry / (1 - carry)
            # A small population's own rate lasts as a sample's does, since both keep their members.
            by_correlation = {"rho_error": carry * by_rho, "carry": carry * by_carry * (kernel - correlation)}
            correlation = carry * kernel + (1 - carry) * correlation
        variance, taper = self._link_variance(values["chance"] ** 2 * self.census_error)
        chance = Term(np.sqrt(variance), correlation, {"chance": 2 * taper}, by_correlation)

        # Chance and lasting errors are centred so that they leave the mean rate where it is.
        offsets = [(term, -self.bend * term.scale**2 / 2) for term in (chance, *errors)]
        shifts = {"kappa": (1 - kappa**2) * self.surprise}
        for term, offset in offsets:
            shifts |= {name: shifts.get(name, 0) + offset * slope for name, slope in term.slopes.items()}
        centre = self.baseline + sum(offset for _, offset in offsets) + kappa * self.surprise
        effects = [chance, *self._effects(values), *self._predictor_errors(slopes)]
        terms = Covariances(effects, errors, self._levels(values), self._others(values))
        return Parts(terms, self.baseline + offsets[0][1], centre, shifts, noise, new_noise, by_noise)

    def _link_variance(self, linearised: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With the derivative of its logarithm with respect to that of `linearised`."""
        variance = self.family.link_variance(linearised)
        if isinstance(self.family, Level):
            return variance, np.ones_like(variance)
        return variance, linearised / (1 + linearised) / variance

    def _autoregression(self, rho: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        kernel = rho**self._lag
        return kernel, kernel * self._lag * (1 - rho)

    def _effects(self, values: Mapping[str, np.ndarray]) -> list[Term]:
        def term(spread: str, power: str, kernel: np.ndarray, **by_kernel: np.ndarray) -> Term:
            scale = values[spread] * np.exp(values[power] * self.smallness)
            return Term(scale, kernel, {spread: 2, power: 2 * self.smallness}, by_kernel)

        terms = [term("tau", "by_size", np.ones_like(self._lag))]
        if self.is_panel:
            kernel, by_rho = self._autoregression(values["rho"])
            terms.append(term("tau_drift", "moves_by_size", kernel, rho=by_rho))
            terms.append(term("tau_fresh", "moves_by_size", np.eye(len(kernel))))
        if self._is_seasonal:
            terms.append(term("own_season", "moves_by_size", self._yearly))
        return terms

    def _predictor_errors(self, slopes: np.ndarray) -> list[Term]:
        """An estimate that is repeated in several periods has the same error in each."""
        terms = []
        for place, errors in self.shared.errors.items():
            given = self.shared.design.predictors[:, :, place]
            is_repeated = given[:, :, None] == given[:, None]
            terms.append(Term(abs(slopes[place]) * errors, is_repeated.astype(float)))
        return terms

    def _levels(self, values: Mapping[str, np.ndarray]) -> list[Term]:
        years = self.grid.years
        kernels = {"level_step": np.minimum.outer(years, years), "level_fresh": np.eye(len(years))}
        if self._is_seasonal:
            kernels["common_season"] = self._yearly
        first = self.constants["wide"].centre if self.fit.regression.has_intercept else 1e-6
        terms = [Term(np.full((1, 1), first), np.ones_like(self._lag))]
        for name in [name for name in kernels if name in values]:
            terms.append(Term(np.full((1, 1), values[name]), kernels[name], {name: 2}))
        return terms

    def _others(self, values: Mapping[str, np.ndarray]) -> Term:
        names = self.shared.spread_names[:, None]
        slopes = {name: 2.0 * (names == name) for name in dict.fromkeys(self.shared.spread_names)}
        scale = sum((values[name] * slope / 2 for name, slope in slopes.items()), np.zeros(names.shape))
        return Term(scale, np.ones((1, 1)), slopes)
