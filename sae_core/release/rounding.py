"""Rounded figures that stay within their bounds, and still add up where they are counts."""

import numpy as np
import pandas as pd

from sae_core.areas import AreaTree
from sae_core.measures import Measure
from sae_core.review.cells import CROSS_SECTION, PLAIN_COUNT


def largest_remainders(values: np.ndarray, total: float) -> np.ndarray:
    """Values rounded so that they sum to `total`: the largest remainders go up (Hamilton's rule).

    Where the values do not add up to about `total`, they are rounded to their own sum instead.
    """
    floors = np.floor(values)
    if not abs(values.sum() - total) < 1:
        total = np.round(values.sum())
    order = np.argsort(floors - values, kind="stable")
    floors[order[: int(total - floors.sum())]] += 1
    return floors


def usual_unit(cells: pd.DataFrame, measure: Measure) -> float:
    """Whole numbers for counts. Otherwise three figures of a typical value, or more to show its error."""
    return 1 if measure.adds_up else 10.0 ** -measure.scale.decimals(cells["estimate"], cells["se"])


def decimals_of(unit: float) -> int:
    """Enough to print any multiple of `unit`."""
    return len(np.format_float_positional(unit, precision=12, trim="-").partition(".")[2])


def rounded_estimates(cells: pd.DataFrame, unit: float, measure: Measure) -> pd.Series:
    """One model's estimates as multiples of `unit`. A weighted mean of rounded figures need not be one."""
    if measure.adds_up:
        return round_to_totals(cells, unit, measure).round(decimals_of(unit))
    multiples = np.minimum((cells["estimate"] / unit).round(), _most_multiples(cells, unit, measure))
    # Adding zero turns −0 into 0.
    return (multiples * unit).round(decimals_of(unit)) + 0.0


def round_to_totals(cells: pd.DataFrame, unit: float = 1, measure: Measure = PLAIN_COUNT) -> pd.Series:
    """One model's estimates as multiples of `unit`, each less than one unit from its unrounded value.

    The nation is rounded first, and then the parts of each total in turn. A share that would round to more
    than its whole goes down instead, and takes its totals with it.
    """
    values = cells["estimate"].to_numpy(float) / unit
    known = np.flatnonzero(np.isfinite(values))
    tree = AreaTree.of(cells.iloc[known])
    most = _most_multiples(cells, unit, measure)
    beyond = tree.sums(np.fmax(values - most, 0)[known])
    values[known] = np.fmin(values[known] - beyond, np.where(tree.sizes > 0, tree.sums(most[known]), np.inf))
    rounded = np.round(values)
    families = pd.Series(known).groupby(tree.parent).indices
    # Where a period has no nation, its largest areas are rounded to their own sum.
    tops = known[tree.parent < 0]
    for rows in cells.iloc[tops].groupby(CROSS_SECTION).indices.values():
        rounded[tops[rows]] = largest_remainders(values[tops[rows]], np.nan)
    for total in tree.totals[::-1]:
        parts = known[families.get(total, [])]
        rounded[parts] = largest_remainders(values[parts], rounded[known[total]]) if len(parts) else []
    return pd.Series(rounded * unit, index=cells.index)


def _most_multiples(cells: pd.DataFrame, unit: float, measure: Measure) -> np.ndarray:
    most = measure.bounds(cells["offset"].to_numpy(float))[1]
    return np.broadcast_to(np.floor(most / unit + 1e-9), len(cells))
