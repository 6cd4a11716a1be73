"""One industry's direct estimates, and the lesser tables made from them to try candidates on."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from sae_core.areas import DOMAIN
from sae_core.errors import FitError
from sae_core.measures import COUNT, MEAN, SHARE
from sae_core.models.fay_herriot import smoothed_variances
from sae_core.models.plus import families
from sae_core.models.plus.smoothing import Sample, smooth
from sae_core.study.baselines import Domains, Trial
from sae_core.survey.types import Survey

PARTS = 5
"""A trial withholds one of so many: parts of every estimate, or groups of domains."""
KEPT = 1 - 1 / PARTS
_FEW_CELLS = 250
"""So few are split twice, for the chance in the splitting to be small beside that in the sample."""
_LEAST_CONCENTRATION = 0.05
"""Of the Dirichlet. An estimate whose CV is 1 comes from one respondent, and goes almost whole to a part."""
_UNDERSTATED = 0.5
"""What full doubt adds to a log variance. It matches the true errors of simulated establishment surveys."""


class Table(Domains):
    """An industry's domains. Direct totals are left out, since they contain whatever a trial withholds."""

    @classmethod
    def of(cls, survey: Survey, industry: str) -> "Table":
        rows = survey.table[(survey.table["industry"] == industry) & (survey.table["level"] == DOMAIN)]
        return cls(replace(survey, table=rows.sort_values(["step", "domain"]).reset_index(drop=True)))

    @cached_property
    def room(self) -> np.ndarray:
        """How far each rate lies from its nearer bound. Infinite for a mean that is not always positive."""
        rate, kind = self.whole.rate, self.survey.measure.kind
        if kind == MEAN and (rate <= 0).any():
            return np.full(len(rate), np.inf)
        return np.minimum(rate, 1 - rate).clip(0) if kind == SHARE else rate

    @cached_property
    def scored(self) -> np.ndarray:
        """The cells whose sample could have been split. Zeros are among them, or the rest would run high."""
        rate, variance, n = self.whole
        return np.isfinite(rate) & ~self.exact & ~(n < 2) & ((variance > 0) | (self.room == 0))

    @cached_property
    def reported(self) -> np.ndarray:
        """The variance as reported, and zero where there is nothing to split."""
        return np.where(self.scored & (self.room > 0), self.whole.variance, 0.0)

    @cached_property
    def variance(self) -> np.ndarray:
        """What each estimate is split and scored by: its reported variance, smoothed. Zero where that is.

        A thin sample that misses the large units reports far too small a variance. Taken at its word, it
        would make the direct estimate look good, and with it whatever trusts the reported variances.
        """
        rows, kind = np.isfinite(self.whole.rate) & ~self.exact, self.survey.measure.kind
        rate, size = self.whole.rate[rows].clip(max=1 if kind == SHARE else np.inf), self.size[rows]
        usable = np.where(self.reported > 0, self.reported, np.nan)[rows]
        domain = pd.factorize(self.domain[rows], sort=True)[0]
        sample = Sample(rate, usable, self.whole.n[rows], size, domain, self.wave[rows])
        smoothed = smooth(sample, families.candidates(kind, rate, size, np.nansum(sample.n) or size.sum()))
        family = smoothed.family
        dispersion = np.exp(
            np.log(smoothed.dispersion) + smoothed.uncertainty / 2 + _UNDERSTATED * smoothed.doubt
        )
        if family.measure == SHARE:
            dispersion /= 1 - dispersion.clip(max=0.5)  # from 1 / n to 1 / (n − 1), as y (1 − y) runs low
        variance = np.zeros(len(rows))
        variance[rows] = dispersion * family.variance(family.standard(rate)) * family.unit**2
        return np.where(self.reported > 0, variance, 0.0)

    @cached_property
    def usual_variance(self) -> np.ndarray:
        """What a sample of each cell's size gives, whatever its own estimate. Raises FitError."""
        if np.count_nonzero(self.reported) < PARTS:
            raise FitError(f"fewer than {PARTS} domains have a usable variance.")
        level = np.ones(len(self.wave))
        if self.survey.measure.kind == COUNT:
            # A count's errors grow with its rate, which the predictors and the other periods foretell.
            rate, seen = np.nan_to_num(self.whole.rate), np.isfinite(self.whole.rate)
            level *= rate[seen].mean()
            with suppress(FitError, np.linalg.LinAlgError), np.errstate(all="ignore"):
                foretold = self.regression(self.whole, np.arange(len(rate))).clip(level / 3, rate.max())
                level = foretold if np.isfinite(foretold).all() else level
            others, periods = (np.bincount(self.domain, one)[self.domain] - one for one in (rate, seen))
            level = ((others + level) / (periods + 1) / level.mean()) ** self.power
        reported = np.where(self.scored, self.reported / level, np.nan)
        return level * smoothed_variances(reported, self.whole.n, self.size)

    @cached_property
    def spread(self) -> float:
        """Roughly, the variance of the true rates between domains."""
        rate, usual = self.whole.rate[self.scored], self.usual_variance[self.scored]
        residual = rate - np.average(rate, weights=1 / usual)
        return max(float(np.average(residual**2 - usual, weights=1 / usual)), 0.0)

    @cached_property
    def power(self) -> float:
        """Of the rate, that its variance grows with: from 1 for rare events to 2 for skewed amounts."""
        rows, n = (self.reported > 0) & np.isfinite(self.room), self.whole.n
        if not rows.any():
            return 0.0
        effort = n if (n[rows] > 0).all() else self.size
        x = np.column_stack([np.ones(rows.sum()), np.log(effort[rows]), np.log(self.room[rows])])
        slope = np.linalg.lstsq(x, np.log(self.reported[rows]))[0][-1]
        return float(np.clip(slope, self.survey.measure.kind != MEAN, 2))

    @cached_property
    def persistence(self) -> np.ndarray:
        """At each lag, the least correlation of sampling errors that explains how little estimates change.

        With independent errors, a squared change is on average at least the sum of the two variances.
        """
        shape = (self.wave.max() + 1, self.domain.max() + 1)
        rate, variance, usual = np.full((3, *shape), np.nan)
        at = self.wave[self.scored], self.domain[self.scored]
        rate[at], variance[at], usual[at] = (
            values[self.scored] for values in (self.whole.rate, self.variance, self.usual_variance)
        )
        correlation = np.ones(shape[0])
        for lag in range(1, shape[0]):
            change, weight = rate[lag:] - rate[:-lag], np.nan_to_num(1 / (usual[lag:] + usual[:-lag]))
            common = np.nansum(weight * change, axis=1) / weight.sum(axis=1).clip(1e-300)
            seen = np.nansum(weight * (change - common[:, None]) ** 2)
            expected = np.nansum(weight * (variance[lag:] + variance[:-lag]))
            correlation[lag] = np.clip(1 - seen / expected, 0, correlation[lag - 1]) if expected else 0
        return correlation

    def thinned(self, rng: np.random.Generator) -> list[Trial]:
        """Each estimate is split into PARTS, as if by its respondents, and each trial leaves one out.

        A trial's variances are the reported ones, rescaled, so that no candidate is handed the smoothing.
        """
        return [trial for _ in range(1 + (self.scored.sum() < _FEW_CELLS)) for trial in self._split(rng)]

    def held_out(self, rng: np.random.Generator) -> list[Trial]:
        """Each domain is unsampled, in all periods, in one trial. Every trial loses some of each size."""
        order = np.argsort(np.bincount(self.domain, self.scored * self.size), kind="stable")
        group = np.empty(len(order), int)
        group[order] = np.concatenate([rng.permutation(PARTS) for _ in order[::PARTS]])[: len(order)]
        held = [(group[self.domain] == part) & ~self.exact for part in range(PARTS)]
        return [Trial(*(np.where(out, np.nan, values) for values in self.whole)) for out in held]

    def _split(self, rng: np.random.Generator) -> list[Trial]:
        (rate, variance, n), split = self.whole, self.variance > 0
        scores, y, room = self._scores(rng)[:, split], rate[split], self.room[split]
        if np.isinf(room).any():
            kept = y - (scores - scores.mean(axis=0)) * np.sqrt(PARTS * self.variance[split]) / (PARTS - 1)
            growth = np.ones(kept.shape)
        else:
            # Dirichlet shares of this concentration give each part PARTS times the variance of the whole.
            concentration = np.maximum(room**2 / self.variance[split] - 1, _LEAST_CONCENTRATION)
            gammas = special.gammaincinv(concentration / PARTS, special.ndtr(scores)).clip(1e-300)
            left = 1 - gammas / gammas.sum(axis=0)
            left = np.where(left < 0.01, 0, left) * room / KEPT
            kept = np.where(room < y, 1 - left, left)
            growth = (left / room) ** self.power
            if self.survey.measure.kind == SHARE:
                growth = left * (1 - left) / (room * (1 - room))
        fewer = np.where(self.scored, np.maximum(KEPT * n, 2), n)
        trials = [Trial(rate.copy(), variance.copy(), fewer) for _ in range(PARTS)]
        for trial, rates, grown in zip(trials, kept, growth, strict=True):
            trial.rate[split], trial.variance[split] = rates, variance[split] * grown / KEPT
        return trials

    def _scores(self, rng: np.random.Generator) -> np.ndarray:
        """[part, cell]: standard normal. A respondent who stays in the sample stays in one part."""
        waves = np.arange(len(self.persistence))
        values, vectors = np.linalg.eigh(self.persistence[np.abs(waves[:, None] - waves)])
        root = vectors * np.sqrt(values.clip(0)) @ vectors.T
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        scores = root @ rng.standard_normal((PARTS, len(waves), self.domain.max() + 1))
        return scores[:, self.wave, self.domain]
