"""Rounded figures that stay within their bounds, and still add up where they are counts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core.areas import AreaTree
from sae_core.measures import Measure
from sae_core.posterior.industries import area_keys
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
    return rounded_alone(cells, unit, measure)


def rounded_alone(cells: pd.DataFrame, unit: float, measure: Measure) -> pd.Series:
    """Each estimate by itself, within its bounds."""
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


def round_both_ways(
    cells: pd.DataFrame, unit: float, measure: Measure, total: str | None, parts: Sequence[str]
) -> pd.Series:
    """As `rounded_estimates`, but the industries also add up to their `total`, where all are there.

    This is controlled rounding (Cox and Ernst, 1982). Sums over areas and sums over industries each nest, so
    the linear program is a network's: it always has a solution in whole multiples, and finds the nearest.
    """
    rounded = rounded_estimates(cells, unit, measure)
    known = cells[cells["estimate"].notna() & cells["industry"].isin([total, *parts])]
    for _, rows in known.groupby("period") if measure.adds_up else ():
        if total and rows["industry"].nunique() > len(parts):
            rounded[rows.index] = (_rounded_table(rows, unit, measure, total) * unit).round(decimals_of(unit))
    return rounded


def _rounded_table(cells: pd.DataFrame, unit: float, measure: Measure, total: str) -> np.ndarray:
    from scipy.optimize import LinearConstraint, milp

    tree, is_total = AreaTree.of(cells), (cells["industry"] == total).to_numpy()
    keys, inner = area_keys(cells), np.flatnonzero(tree.is_domain & ~is_total)
    into = np.flatnonzero(is_total)[keys[is_total].get_indexer(keys[inner])]
    across = sparse.csr_array(
        (np.ones(len(inner)), (into, range(len(inner)))), shape=(len(cells), len(inner))
    )
    sums = tree.members[:, inner] + tree.members @ across
    values = sums @ np.fmin(cells["estimate"] / unit, _most_multiples(cells, unit, measure)).to_numpy()[inner]
    # A figure that is already a multiple, as a control mostly is, must stay as it is.
    dust = 1e-7 + 1e-11 * np.abs(values)
    low, high = np.floor(values + dust), np.ceil(values - dust)
    base = sums @ low[inner]
    solved = milp(
        sums.T @ (1 - 2 * (values - low)),
        integrality=1,
        bounds=(0, (high - low)[inner]),
        constraints=LinearConstraint(sums, low - base, high - base),
    )
    return base + sums @ solved.x.round()


def _most_multiples(cells: pd.DataFrame, unit: float, measure: Measure) -> np.ndarray:
    most = measure.bounds(cells["offset"].to_numpy(float))[1]
    return np.broadcast_to(np.floor(most / unit + 1e-9), len(cells))
