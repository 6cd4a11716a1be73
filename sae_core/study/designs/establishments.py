"""The paper's survey of establishments: a stratified panel, the counts its units report, and the table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.survey.records import direct_estimates
from sae_core.survey.types import Predictor

SYNTHETIC = Predictor("synthetic_rate")


@dataclass(frozen=True, eq=False)
class Units:
    """A population. Domains, regions and size classes are numbered from 0."""

    domain: np.ndarray
    size_class: np.ndarray
    size: np.ndarray
    region_of_domain: np.ndarray

    @property
    def domains(self) -> int:
        return len(self.region_of_domain)

    @property
    def classes(self) -> int:
        return int(self.size_class.max()) + 1

    def strata(self) -> np.ndarray:
        """Each unit's sampling stratum: region by size class."""
        return self.region_of_domain[self.domain] * self.classes + self.size_class

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum, in each domain, of a value per unit."""
        return np.bincount(self.domain, values, self.domains)

    def census(self, names: np.ndarray) -> pd.DataFrame:
        """The number of units in each domain and size class, as the direct estimator takes it."""
        counts = np.bincount(self.domain * self.classes + self.size_class, None, self.domains * self.classes)
        return pd.DataFrame(
            {
                "domain": np.repeat(names, self.classes),
                "stratum": np.tile(np.arange(self.classes), self.domains),
                "units": counts,
            }
        )


def units_in_classes(
    rng: np.random.Generator, counts: np.ndarray, means: np.ndarray, regions: np.ndarray
) -> Units:
    """`counts[domain, size class]` units, their sizes Poisson about the class's mean."""
    domain, size_class = (np.repeat(index.ravel(), counts.ravel()) for index in np.indices(counts.shape))
    return Units(domain, size_class, rng.poisson(means[size_class]).astype(float), regions)


def draw_panel(
    rng: np.random.Generator, units: Units, class_rates: np.ndarray, months: int = 1, stay: int = 1
) -> np.ndarray:
    """The sampled units, [month, place]: at random with replacement within strata.

    Every stratum has at least one place. A unit holds its place for `stay` months, and the places
    rotate evenly, so about one in `stay` changes hands each month.
    """
    strata = units.strata()
    populations = np.bincount(strata)
    panels = []
    for stratum in np.flatnonzero(populations):
        # Rounded twice so that an exact half goes to the even number, which gives the paper's 817.
        places = max(1, round(round(populations[stratum] * class_rates[stratum % units.classes], 6)))
        phase = (rng.integers(stay) + np.arange(places) * stay // places) % stay
        turn = (np.arange(months)[:, None] + phase) // stay
        holders = rng.choice(np.flatnonzero(strata == stratum), (turn.max() + 1, places))
        panels.append(np.take_along_axis(holders, turn, axis=0))
    return np.concatenate(panels, axis=1)


def draw_counts(
    rng: np.random.Generator,
    units: Units,
    panel: np.ndarray,
    rate: np.ndarray,
    noise: np.ndarray,
    lasting_share: float,
) -> tuple[np.ndarray, np.ndarray]:
    """What the panel reports, [month, place], and the true totals, [month, domain].

    A unit's count is Poisson(size · rate[month, domain] · exp(e)), with e ~ Normal(−s²/2, s²) and
    s = noise[domain]. `lasting_share` of the variance of e stays with the unit; the rest is new each month.
    """
    spread = noise[units.domain]
    usual = units.size * np.exp(-0.5 * spread**2)
    if lasting_share:
        usual *= np.exp(np.sqrt(lasting_share) * spread * rng.standard_normal(len(spread)))
    spread = np.sqrt(1 - lasting_share) * spread
    reported, truth = np.empty(panel.shape), np.empty(rate.shape)
    for month, places in enumerate(panel):
        exposure = usual * np.exp(spread * rng.standard_normal(len(spread)))
        sampled, holder = np.unique(places, return_inverse=True)
        counts = rng.poisson(exposure[sampled] * rate[month, units.domain[sampled]])
        reported[month] = counts[holder]
        # A sum of Poisson counts is Poisson, so the unsampled units need one draw a domain.
        exposure[sampled] = 0
        truth[month] = rng.poisson(units.total(exposure) * rate[month])
        truth[month] += np.bincount(units.domain[sampled], counts, units.domains)
    return reported, truth


def autoregression(
    rng: np.random.Generator, shape: tuple[int, int], sd: float, correlation: float
) -> np.ndarray:
    """Stationary AR(1) series, [month, series]."""
    values = rng.standard_normal(shape)
    for month in range(1, shape[0]):
        values[month] = correlation * values[month - 1] + np.sqrt(1 - correlation**2) * values[month]
    return sd * values


def monthly_table(periods: list[str], **columns: object) -> pd.DataFrame:
    """A long table of arrays that broadcast to [month, anything]."""
    arrays = np.broadcast_arrays(np.array(periods)[:, None], *(np.asarray(each) for each in columns.values()))
    return pd.DataFrame(dict(zip(["period", *columns], (array.ravel() for array in arrays), strict=True)))


def estimates_with_truth(
    respondents: pd.DataFrame, frame: pd.DataFrame, census: pd.DataFrame
) -> pd.DataFrame:
    """The input table of one industry, with the frame's `truth` summed to its regions and the nation."""
    table = direct_estimates(respondents, frame, census)
    truth = table["truth"]
    by_region = truth.groupby([table["period"], table["region"]]).transform("sum")
    by_nation = truth.groupby(table["period"]).transform("sum")
    levels = [table["level"] == "region", table["level"] == "nation"]
    table = table.assign(truth=np.select(levels, [by_region, by_nation], truth))
    return table.assign(step=pd.factorize(table["period"])[0], controlled=False)
