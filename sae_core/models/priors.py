"""Every constant of CS+ and MV+, in one table. Standard deviations are on the scale of the link."""

import math
from collections.abc import Iterable
from typing import NamedTuple

NORMAL, LOGNORMAL, LOGIT_NORMAL = "normal", "lognormal", "logit-normal"
_WIDEST = 10.0


class Prior(NamedTuple):
    """The centre is a median. The spread is a standard deviation on the scale on which it is normal.

    A spread of zero fixes the parameter at its centre.
    """

    centre: float
    spread: float
    form: str
    meaning: str
    estimated: bool = True
    """False for a constant that the data cannot move."""

    @property
    def middle(self) -> float:
        """The centre, on the scale on which the prior is normal."""
        if self.form == LOGIT_NORMAL:
            return math.log(self.centre / (1 - self.centre))
        return math.log(self.centre) if self.form == LOGNORMAL else self.centre

    def objection(self, centre: float, spread: float) -> str:
        """Why these cannot replace its own; empty where they can."""
        if spread and not self.estimated:
            return "it is a fixed constant, so its spread must be 0"
        if not 0 <= spread <= _WIDEST:
            return f"the spread must be from 0 to {_WIDEST:g}"
        if self.form == LOGNORMAL and not 1e-6 <= centre <= 1e6:
            return "the centre must be from 0.000001 to 1,000,000"
        if self.form == LOGIT_NORMAL and not 0 < centre < 1:
            return "the centre must be between 0 and 1"
        if self.form == NORMAL and abs(centre) > _WIDEST:
            return f"the centre must be from -{_WIDEST:g} to {_WIDEST:g}"
        return ""


PRIORS = {
    "slope": Prior(0.7, 0.5, LOGNORMAL, "SD of the predictors' coefficients, taken together"),
    "curvature": Prior(0.05, 0, LOGNORMAL, "SD of the coefficients of the predictors' squares"),
    "size_slope": Prior(0.05, 1.0, LOGNORMAL, "SD of the coefficient of log size"),
    "tau": Prior(0.24, 0.6, LOGNORMAL, "SD of an area's lasting effect"),
    "tau_region": Prior(0.12, 0.8, LOGNORMAL, "SD of a region's effect, and of the spatial effect"),
    "chance": Prior(0.22, 0.6, LOGNORMAL, "A population's chance variation, over sampling error"),
    "by_size": Prior(0.08, 0.12, NORMAL, "Power by which smaller areas vary, and move, more"),
    "drift": Prior(0.15, 1.0, LOGNORMAL, "SD of an area's drift, of the level's yearly step, and its season"),
    "fresh": Prior(0.025, 1.0, LOGNORMAL, "SD of white noise in areas and level, and an area's season"),
    "rho": Prior(0.6, 1.0, LOGIT_NORMAL, "Autocorrelation of an area's drift over a year"),
    "rho_error": Prior(0.5, 0.35, LOGIT_NORMAL, "Autocorrelation of the lasting errors over a year"),
    "carry": Prior(0.45, 1.3, LOGIT_NORMAL, "Share of the sampling variance that lasts"),
    "jump": Prior(0.001, 0, LOGIT_NORMAL, "Chance that a precisely measured cell has a jump", False),
    "wide": Prior(2.0, 0, LOGNORMAL, "SD of a jump, and of the intercept about the pooled rate", False),
    "understatement": Prior(0.9, 0.5, NORMAL, "Log of true over smoothed variances, where in full doubt"),
    "noisiness": Prior(1.0, 0, LOGNORMAL, "How far an area's series may overrule its variances", False),
    "kappa": Prior(0.2, 0.2, NORMAL, "Correlation of an error with its reported standard error"),
    "pooling": Prior(4.0, 1.4, LOGNORMAL, "Half the degrees of freedom of the variance function"),
    "steadiness": Prior(0.37, 1.5, LOGNORMAL, "Degrees of freedom of a reported variance, per respondent"),
    "heavy_tails": Prior(0.22, 0, LOGNORMAL, "Steadiness below which variances are in doubt", False),
    "least_degrees": Prior(0.6, 0, LOGNORMAL, "Fewest degrees of freedom of a reported variance", False),
    "most_degrees": Prior(100.0, 0, LOGNORMAL, "Most degrees of freedom of a reported variance", False),
    "apart": Prior(0.03, 0, LOGIT_NORMAL, "Chance that a variance is unrelated to the others", False),
    "rarity": Prior(0.37, 2.0, LOGNORMAL, "Rate, over the pooled one, below which events vary as rare ones"),
    "lumpiness": Prior(1.0, 1.0, LOGNORMAL, "Multiple of an amount's variance that governs its zeros"),
}  # fmt: skip


def priors_with(replaced: Iterable[tuple[str, float, float]] | None) -> dict[str, Prior]:
    return PRIORS | {
        name: PRIORS[name]._replace(centre=centre, spread=spread) for name, centre, spread in replaced or ()
    }
