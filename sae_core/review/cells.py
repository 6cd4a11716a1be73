"""The table of cells that checks and flags read, and the distances they share.

A table of cells holds one model's estimates, with the columns of estimates.csv and `step`, the period as an
integer. Where a fit failed, its cells have their inputs and no estimate.
"""

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN, AreaTree
from sae_core.estimates import CELL

SERIES = ["industry", "level", "domain"]
CROSS_SECTION = ["industry", "period"]

SMALL_SAMPLE = 50
"""Below this many respondents a reported variance is not trusted."""


def cell_index(table: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(table[CELL].astype("str"))


def domains_of(cells: pd.DataFrame) -> pd.DataFrame:
    return cells[cells["level"] == DOMAIN]


def compared(cells: pd.DataFrame) -> pd.Series:
    """Whether a cell has both a modelled estimate and a direct one that is subject to sampling error."""
    return cells["direct"].notna() & (cells["estimate"] > 0) & (cells["status"] != "controlled")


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


def distance_from_direct(cells: pd.DataFrame) -> pd.Series:
    """How many standard errors each direct estimate y lies above the modelled one t, with variance m.

    z = 2 (√y − √t) / √((v + m) / t). To first order this is (y − t) / √(v + m); the square roots take out
    most of the skew of a small sample. v is the largest of the reported variance, the smoothed one and, for
    an aggregate, the sum of its sampled domains' smoothed ones: a sample that misses the large units has a
    low estimate and a low reported variance together.
    """
    smoothed = cells["sampling_variance"]
    summed = sum_of_domains(cells, smoothed.where(cells["direct"].notna(), 0.0))
    variance = np.fmax(np.fmax(cells["direct_se"] ** 2, smoothed), summed) + cells["se"] ** 2
    modelled = cells["estimate"].where(compared(cells) & (variance > 0))
    return 2 * (cells["direct"] ** 0.5 - modelled**0.5) / (variance / modelled) ** 0.5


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


def times(ratio: float) -> str:
    """A ratio in a sentence: 100 times, 1/1,000 of."""
    if not ratio > 0:
        return "far from"
    if ratio < 0.2:
        return f"1/{1 / ratio:,.0f} of"
    return f"{ratio:,.0f} times" if ratio >= 10 else f"{ratio:.2f} times"
