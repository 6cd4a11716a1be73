"""How the sampling error of a rate depends on the rate itself: the three families of CS+ and MV+.

A direct estimate is an average over a few respondents, so its variance is a dispersion s, which falls with
the sample's size, times a function V of the true rate. The three functions here are those of the normal,
negative binomial and binomial distributions. Rates are standardised, so units change nothing.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from sae_core.measures import COUNT, MEAN, SHARE

_FARTHEST = 30.0
"""A link is followed no further, so that no rate is rounded to its bound."""
_RARE = 0.1
"""Shares below it vary as the rare events of an amount do, so there is no need to tell the two apart."""


@dataclass(frozen=True)
class Family(ABC):
    """A standardised rate is (rate − origin) / unit, and `pooled` is that of all the sampled cells."""

    measure: ClassVar[str]
    """The one whose own family it is."""
    link_name: ClassVar[str]
    bounds: ClassVar[tuple[float, float]]
    origin: float = 0.0
    unit: float = 1.0
    pooled: float = 0.0

    def standard(self, rate: np.ndarray) -> np.ndarray:
        return (rate - self.origin) / self.unit

    @property
    def link_unit(self) -> float:
        """What a difference of standardised links is multiplied by to be one of the rate's own links."""
        return 1.0

    @property
    def discreteness(self) -> float:
        """1 where a zero is one of a few possible counts, and 0 where it stands apart from a continuum."""
        return 1.0

    def unstandardised(self, linked: np.ndarray) -> np.ndarray:
        """The link of a standardised rate, as that of the rate itself."""
        return linked + np.log(self.unit)

    def baseline(self, has_intercept: bool) -> float:
        """Where the regression starts: at the pooled rate, or without an intercept at a link of zero."""
        if has_intercept:
            return float(self.link(np.array(self.pooled)))
        return float(-self.unstandardised(np.zeros(())) / self.link_unit)

    @abstractmethod
    def link(self, rate: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def rate(self, linked: np.ndarray) -> np.ndarray:
        """The inverse of `link`."""

    @abstractmethod
    def slope(self, rate: np.ndarray) -> np.ndarray:
        """The derivative of the rate with respect to its link."""

    @abstractmethod
    def bend(self, rate: np.ndarray) -> np.ndarray:
        """Noise of variance t² on the link scale raises the mean as a shift of bend · t² / 2 would."""

    def mean(self, linked: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The mean rate where its link is normal."""
        points, weights = special.roots_hermitenorm(9)
        return self.rate(linked[..., None] + np.sqrt(variance)[..., None] * points) @ weights / weights.sum()

    @abstractmethod
    def variance(self, rate: np.ndarray) -> np.ndarray:
        """V."""

    @abstractmethod
    def half_deviance(self, y: np.ndarray, rate: np.ndarray) -> np.ndarray:
        """The integral of (t − y) / V(t) from y to the rate."""

    @abstractmethod
    def chance_below(self, y: np.ndarray, rate: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        """The chance of a smaller direct estimate than y, with ties halved."""

    def chance_of_zero(self, rate: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        return np.exp(-self.half_deviance(np.zeros(()), rate) / dispersion)

    def dispersion(self, y: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The s that a reported variance implies, and the derivative of log s with respect to log v."""
        return variance / self.variance(y), np.ones(len(y))

    def information(self, rate: np.ndarray) -> np.ndarray:
        """The precision of a direct estimate's link, where s is 1."""
        return self.slope(rate) ** 2 / self.variance(rate)

    def link_variance(self, linearised: np.ndarray) -> np.ndarray:
        """The variance of a link, from the delta method's, which is far too large in a thin sample."""
        return np.log1p(linearised)

    def off_the_edge(self, y: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        """Direct estimates with a finite link: half an event is added to each."""
        return y


@dataclass(frozen=True)
class Level(Family):
    """Any number, with an error that does not depend on it."""

    measure, link_name, bounds = MEAN, "plain", (-np.inf, np.inf)

    @property
    def link_unit(self) -> float:
        return self.unit

    def unstandardised(self, linked: np.ndarray) -> np.ndarray:
        return self.origin + self.unit * linked

    def link(self, rate: np.ndarray) -> np.ndarray:
        return rate

    def rate(self, linked: np.ndarray) -> np.ndarray:
        return linked

    def slope(self, rate: np.ndarray) -> np.ndarray:
        return np.ones_like(rate)

    def bend(self, rate: np.ndarray) -> np.ndarray:
        return np.zeros_like(rate)

    def variance(self, rate: np.ndarray) -> np.ndarray:
        return np.ones_like(rate)

    def half_deviance(self, y: np.ndarray, rate: np.ndarray) -> np.ndarray:
        return (y - rate) ** 2 / 2

    def chance_below(self, y: np.ndarray, rate: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        return special.ndtr((y - rate) / np.sqrt(dispersion))

    def chance_of_zero(self, rate: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        return np.zeros_like(rate)

    def link_variance(self, linearised: np.ndarray) -> np.ndarray:
        return linearised


@dataclass(frozen=True)
class Amount(Family):
    """Zero or more, in units of the pooled rate. V is r (b + r) / (b + 1), which is 1 at that rate."""

    measure, link_name, bounds = COUNT, "log", (0.0, np.inf)
    rarity: float = 1.0
    """b. Rates well below it vary as rare events do, and rates well above it as skewed amounts do."""

    @property
    def discreteness(self) -> float:
        return self.rarity / (self.rarity + 1)

    def link(self, rate: np.ndarray) -> np.ndarray:
        return np.log(rate)

    def rate(self, linked: np.ndarray) -> np.ndarray:
        return np.exp(np.clip(linked, -_FARTHEST, _FARTHEST))

    def slope(self, rate: np.ndarray) -> np.ndarray:
        return rate

    def bend(self, rate: np.ndarray) -> np.ndarray:
        return np.ones_like(rate)

    def variance(self, rate: np.ndarray) -> np.ndarray:
        return rate * (self.rarity + rate) / (self.rarity + 1)

    def half_deviance(self, y: np.ndarray, rate: np.ndarray) -> np.ndarray:
        b = self.rarity
        return (1 + 1 / b) * (special.rel_entr(y, rate) - special.rel_entr(y + b, rate + b))

    def chance_below(self, y: np.ndarray, rate: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        b = self.rarity
        size = (b + 1) / dispersion
        below = special.betainc(size, size * y / b + 0.5, b / (b + rate))
        return np.where(y > 0, below, self.chance_of_zero(rate, dispersion) / 2)

    def off_the_edge(self, y: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        return y + dispersion * self.rarity / (self.rarity + 1) / 2


@dataclass(frozen=True)
class Share(Family):
    """From 0 to 1. V is r (1 − r), so 1 / s is the effective size of the sample."""

    measure, link_name, bounds = SHARE, "logit", (0.0, 1.0)

    def link(self, rate: np.ndarray) -> np.ndarray:
        return special.logit(rate)

    def rate(self, linked: np.ndarray) -> np.ndarray:
        return special.expit(np.clip(linked, -_FARTHEST, _FARTHEST))

    def slope(self, rate: np.ndarray) -> np.ndarray:
        return rate * (1 - rate)

    def bend(self, rate: np.ndarray) -> np.ndarray:
        return 1 - 2 * rate

    def variance(self, rate: np.ndarray) -> np.ndarray:
        return rate * (1 - rate)

    def half_deviance(self, y: np.ndarray, rate: np.ndarray) -> np.ndarray:
        return special.rel_entr(y, rate) + special.rel_entr(1 - y, 1 - rate)

    def chance_below(self, y: np.ndarray, rate: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        below = special.betainc((1 - y) / dispersion + 0.5, y / dispersion + 0.5, 1 - rate)
        none, every = self.chance_of_zero(rate, dispersion), self.chance_of_zero(1 - rate, dispersion)
        return np.where(y == 0, none / 2, np.where(y == 1, 1 - every / 2, below))

    def dispersion(self, y: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # A simple random sample reports y (1 − y) / (n − 1), from which this gives 1 / n.
        dispersion = variance / (self.variance(y) + variance)
        return dispersion, 1 - dispersion

    def off_the_edge(self, y: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        return (y + dispersion / 2) / (1 + dispersion)


def candidates(kind: str, rates: np.ndarray, sizes: np.ndarray, respondents: float) -> list[Family]:
    """The families that these direct rates allow, the measure's own first.

    A count that never exceeds its offset may be a share, and a mean that is never negative an amount.
    """
    pooled = float(np.average(rates, weights=sizes))
    amount = Amount(unit=pooled or 0.5 / sizes.sum(), pooled=1.0)
    share = Share(pooled=float(np.clip(pooled, 0.5 / (respondents + 1), 1 - 0.5 / (respondents + 1))))
    if kind == SHARE:
        return [share]
    if kind == COUNT:
        return [amount, share] if rates.max() <= 1 and np.quantile(rates, 0.75) > _RARE else [amount]
    level = Level(origin=pooled, unit=float(rates.std()) or abs(pooled) or 1.0)
    return [level, amount] if rates.min() >= 0 and pooled > 0 else [level]
