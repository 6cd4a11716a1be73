"""Rounded figures that still add up to their totals."""

import numpy as np
import pandas as pd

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

    The nation is rounded first; then its regions, with any domain that has none; then each region's domains.
    """
    values = cells["estimate"].to_numpy(float) / unit
    rounded = np.round(values)
    level, region, name = (cells[column].to_numpy() for column in ("level", "region", "domain"))
    for rows in cells.groupby(CROSS_SECTION).indices.values():
        rows = rows[np.isfinite(values[rows])]
        nation, regions, domains = (rows[level[rows] == wanted] for wanted in ("nation", "region", "domain"))
        parts = np.concatenate([regions, domains[~np.isin(region[domains], name[regions])]])
        rounded[parts] = largest_remainders(values[parts], rounded[nation[0]] if len(nation) else np.nan)
        for row in regions:
            members = domains[region[domains] == name[row]]
            rounded[members] = largest_remainders(values[members], rounded[row])
    return pd.Series(rounded * unit, index=cells.index)
