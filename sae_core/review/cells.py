"""The table of cells that checks and flags read, and the distances they share.

A table of cells holds one model's estimates, with the columns of estimates.csv and `step`, the period as an
integer. Where a fit failed, its cells have their inputs and no estimate. Figures are on the input's scale,
which a `measure` describes.
"""

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN, AreaTree
from sae_core.estimates import SERIES
from sae_core.measures import SHARE, Measure

CROSS_SECTION = ["industry", "period"]

SMALL_SAMPLE = 50
"""Below this many respondents a reported variance is not trusted."""
TRIVIAL = 0.01
"""A gap below this share of a figure's size matters to nobody, however many standard errors it is."""
NEIGHBOURS = 3
"""On each side in time."""
LONG_SERIES = 12
PLAIN_COUNT = Measure()


def domains_of(cells: pd.DataFrame) -> pd.DataFrame:
    return cells[cells["level"] == DOMAIN]


def compared(cells: pd.DataFrame) -> pd.Series:
    """Whether a cell has both a modelled estimate and a direct one that is subject to sampling error."""
    return cells["direct"].notna() & cells["estimate"].notna() & (cells["status"] != "controlled")


def trusted_variance(cells: pd.DataFrame, small_sample: float = SMALL_SAMPLE) -> pd.Series:
    """The reported sampling variance, or the smoothed one where the sample is small or none was reported."""
    reported = (cells["direct_se"] ** 2).where(cells["status"] != "no_variance")
    reported = reported.where(reported > 0)
    smoothed = cells["sampling_variance"]
    return reported.mask(cells["n"] < small_sample).fillna(smoothed).fillna(reported)


def sum_of_domains(cells: pd.DataFrame, values: pd.Series) -> pd.Series:
    """On each aggregate's row, the sum of `values` over its domains; NaN if any is, and on other rows."""
    tree = AreaTree.of(cells)
    return pd.Series(tree.sums(values), cells.index).where(~tree.is_domain & (tree.sizes > 0))


def weights(cells: pd.DataFrame) -> pd.Series:
    """The offsets; with none, every area counts alike."""
    return cells["offset"] if cells["offset"].notna().any() else pd.Series(1.0, cells.index)


def sizes(cells: pd.DataFrame, values: pd.Series, measure: Measure) -> pd.Series:
    """What a gap from each value is large or small beside.

    For a count that is the value, and for a share the nearer of 0 and the whole. A mean has no natural zero,
    so four standard deviations of the domains' direct estimates, about their range, stand in.
    """
    if measure.may_be_negative:
        direct = cells["direct"].where(cells["level"] == DOMAIN)
        spread = robust_spread(direct, [cells["industry"]], 3)
        return 4 * spread.where(spread > 0, direct.groupby(cells["industry"]).transform("std"))
    return np.minimum(values, measure.bounds(cells["offset"])[1] - values).clip(lower=0)


def one_event(cells: pd.DataFrame, measure: Measure) -> pd.Series:
    """What one more in a count or share adds to its value. With no offsets, wholes are taken as 10,000."""
    return measure.value(pd.Series(1.0, cells.index), cells["offset"].fillna(10_000))


def distance_from_direct(cells: pd.DataFrame, measure: Measure) -> pd.Series:
    """How many standard errors each direct estimate y lies above the modelled one t, with variance m.

    v is the largest of the reported variance, the smoothed one and, for an aggregate, that which its sampled
    domains' smoothed ones give it: a sample that misses the large units has a low estimate and a low reported
    variance together.
    """
    smoothed, offset = cells["sampling_variance"], cells["offset"]
    of_amounts = measure.amount(smoothed**0.5, offset).where(cells["direct"].notna(), 0.0) ** 2
    summed = measure.value(sum_of_domains(cells, of_amounts) ** 0.5, offset) ** 2
    variance = np.fmax(np.fmax(cells["direct_se"] ** 2, smoothed), summed) + cells["se"] ** 2
    error = np.fmax(variance**0.5, TRIVIAL * sizes(cells, cells["estimate"], measure))
    return steadied_gap(cells, measure).where(compared(cells) & (variance > 0)) / error


def steadied_gap(cells: pd.DataFrame, measure: Measure) -> pd.Series:
    """y − t to first order, without most of the skew of a small sample.

    For a count it is 2 √t (√y − √t), and for a share the like with the arcsine of the square root.
    """
    y, t = cells["direct"], cells["estimate"]
    if measure.may_be_negative:
        return y - t
    if measure.kind != SHARE:
        return (2 * t**0.5 * (y**0.5 - t**0.5)).where(t > 0, y)
    whole = measure.bounds(cells["offset"])[1]
    seen, modelled = (np.arcsin((value / whole).clip(0, 1) ** 0.5) for value in (y, t))
    return (whole * np.sin(2 * modelled) * (seen - modelled)).where((t > 0) & (t < whole), y - t)


def neighbour_medians(cells: pd.DataFrame, values: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The lower and upper median of the nearest values in each cell's series, its own left out.

    Holding a high value against the upper one, and a low value against the lower, keeps a single wrong figure
    from casting suspicion on its neighbours.
    """
    known = values.dropna()
    series = known.groupby(columns(cells.loc[known.index], SERIES))
    shifts = [shift for shift in range(-NEIGHBOURS, NEIGHBOURS + 1) if shift]
    window = np.sort(np.column_stack([series.shift(shift) for shift in shifts]), axis=1)
    count, rows = np.isfinite(window).sum(axis=1), np.arange(len(known))
    lower, upper = (
        pd.Series(window[rows, position], index=known.index).reindex(values.index)
        for position in ((count - 1) // 2, count // 2)
    )
    return lower, upper


def robust_spread(values: pd.Series, groups: list[pd.Series], least: int) -> pd.Series:
    """1.4826 times the median absolute deviation in each group that has `least` values or more."""
    by_group = values.groupby(groups)
    deviation = (values - by_group.transform("median")).abs()
    return (1.4826 * deviation.groupby(groups).transform("median")).where(
        by_group.transform("count") >= least
    )


def columns(cells: pd.DataFrame, names: list[str]) -> list[pd.Series]:
    """Keys by which to group a series that shares the cells' index."""
    return [cells[name] for name in names]


def log(values: pd.Series) -> pd.Series:
    """The logarithm, NaN where a value is not above zero."""
    return np.log(values.where(values > 0))


def place(*parts: str) -> str:
    """The name of a cell or a fit in a sentence: Ohio, 2016-03."""
    return ", ".join(part for part in parts if part)


def total_noun(measure: Measure) -> str:
    return "sum" if measure.adds_up else "weighted mean"


def times(ratio: float) -> str:
    """A ratio in a sentence: 100 times, 1/1,000 of."""
    if not 0 < ratio < np.inf:
        return "far from"
    if ratio < 0.2:
        return f"1/{1 / ratio:,.0f} of"
    return f"{ratio:,.0f} times" if ratio >= 10 else f"{ratio:.2f} times"
