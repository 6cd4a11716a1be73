"""Rounded figures that still add up to their totals."""

import numpy as np
import pandas as pd

from sae_core.areas import AreaTree
from sae_core.review.cells import CROSS_SECTION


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


def round_to_totals(cells: pd.DataFrame, unit: int = 1) -> pd.Series:
    """One model's estimates as multiples of `unit`, each less than one unit from its unrounded value.

    The nation is rounded first, and then the parts of each total in turn.
    """
    values = cells["estimate"].to_numpy(float) / unit
    rounded = np.round(values)
    known = np.flatnonzero(np.isfinite(values))
    tree = AreaTree.of(cells.iloc[known])
    families = pd.Series(known).groupby(tree.parent).indices
    # Where a period has no nation, its largest areas are rounded to their own sum.
    tops = known[tree.parent < 0]
    for rows in cells.iloc[tops].groupby(CROSS_SECTION).indices.values():
        rounded[tops[rows]] = largest_remainders(values[tops[rows]], np.nan)
    for total in tree.totals[::-1]:
        parts = known[families.get(total, [])]
        rounded[parts] = largest_remainders(values[parts], rounded[known[total]]) if len(parts) else []
    return pd.Series(rounded * unit, index=cells.index)
