"""What modelling bought: the cells precise enough to publish before and after, and the sample it is worth.

The direct estimate is judged by its smoothed error. The reported one is usually too low in a small sample,
and would make a model look as if it did harm.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN
from sae_core.measures import Measure
from sae_core.review.thresholds import Thresholds

_NO_GAIN = 1.05


@dataclass(frozen=True, eq=False)
class Gain:
    measure: Measure
    cells: pd.DataFrame
    """With each cell's precision `before` and `after`: a CV or, for a mean, a standard error.

    `before` is NaN where nobody was sampled, and a CV is NaN where the estimate is zero.
    """
    limit: float
    """The largest CV that is fit to publish. A mean has no CV, and takes the median direct error."""
    sample_multiple: float
    """How many times its sample the direct estimator would need to match the model; NaN if unknown."""
    respondents: float
    """In the cells that `sample_multiple` rests on; NaN where they are not given."""

    def within(self, limit: float) -> tuple[int, int]:
        """How many cells are at least this precise, before and after."""
        return int((self.cells["before"] <= limit).sum()), int((self.cells["after"] <= limit).sum())

    @property
    def sentence(self) -> str:
        if self.measure.may_be_negative:
            error = self.measure.scale.error_text(self.limit)
            standard = f"as precise as the median direct estimate (a standard error of {error} or less)"
        else:
            standard = f"precise enough to publish (a CV of {100 * self.limit:.3g}% or less)"
        before, after = self.within(self.limit)
        change = f"goes from {before:,} to {after:,}" if after != before else f"stays at {after:,}"
        subject = f"With modelling, the number of estimates that are {standard}"
        return f"{subject} {change} out of {len(self.cells):,}{self._sample_clause()}."

    def _sample_clause(self) -> str:
        if np.isnan(self.sample_multiple):
            return ""
        if self.sample_multiple < _NO_GAIN:
            return "; where there was a sample, the model is hardly more precise, if at all"
        needs = f"would need {self.sample_multiple:,.{1 if self.sample_multiple < 10 else 0}f} times"
        if np.isnan(self.respondents):
            return f"; to match the model, a typical direct estimate {needs} its sample"
        needed = float(f"{self.sample_multiple * self.respondents:.2g}")
        in_all = f"about {needed:,.0f} responses in place of {self.respondents:,.0f}"
        return f"; to match the model, the direct estimates {needs} the sample, {in_all}"


def modelling_gain(cells: pd.DataFrame, measure: Measure, thresholds: Thresholds) -> Gain:
    """From one model's estimates of domains, on the input's scale.

    Both CVs are taken on the modelled estimate, so that they differ only as the errors do. A sampling
    variance is taken to fall in proportion to the sample, so a cell needs n × its ratio of variances.
    """
    smoothed = smoothed_errors(cells)
    base = 1.0 if measure.may_be_negative else cells["estimate"].where(cells["estimate"] > 0)
    table = cells.assign(before=smoothed / base, after=cells["se"] / base)

    compared = (smoothed > 0) & (cells["se"] > 0)
    ratio, n = (smoothed / cells["se"])[compared] ** 2, cells.loc[compared, "n"]
    counted = compared.any() and (n > 0).all()
    multiple = np.average(ratio, weights=n) if counted else ratio.median()
    limit = smoothed[compared].median() if measure.may_be_negative else thresholds.suppress_cv
    return Gain(measure, table, float(limit), float(multiple), float(n.sum()) if counted else np.nan)


def gain_sentence(cells: pd.DataFrame, measure: Measure, thresholds: Thresholds) -> str:
    """Of the fitted domains among one model's cells. Empty where none has a sampling error."""
    gain = modelling_gain(cells[(cells["level"] == DOMAIN) & cells["estimate"].notna()], measure, thresholds)
    return gain.sentence if gain.cells["before"].notna().any() and gain.limit > 0 else ""


def smoothed_errors(cells: pd.DataFrame) -> pd.Series:
    """The standard error of each direct estimate, as the model smooths it. NaN where there is no estimate."""
    variance = cells["sampling_variance"]
    known = cells["direct"].notna() & ((variance > 0) | (cells["status"] == "controlled"))
    return np.sqrt(variance.where(known))
