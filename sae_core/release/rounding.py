"""Rounded figures that stay within their bounds, and still add up where they are counts."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from sae_core.areas import AreaTree
from sae_core.measures import Measure
from sae_core.posterior.layout import Layout
from sae_core.review.cells import CROSS_SECTION, PLAIN_COUNT

_MOST_SLACK = 3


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


def round_together(cells: pd.DataFrame, unit: float, measure: Measure, layout: Layout) -> pd.Series:
    """As `rounded_estimates`, but industries also add up to their total, and items to their identities.

    This is controlled rounding (Cox and Ernst, 1982). Sums over areas and over industries each nest, so
    with those alone the linear program is a network's, and always has a solution in whole multiples. With
    items too it may not, and a sum that is not fixed is then allowed a further unit at a time.
    """
    rounded = rounded_estimates(cells, unit, measure)
    if not measure.adds_up:
        layout = replace(layout, total=None)
    if layout.total or layout.sums or layout.wholes:
        for _, rows in cells.assign(item=cells.get("item", "")).dropna(subset="estimate").groupby("period"):
            multiples = _rounded_table(rows.reset_index(drop=True), unit, measure, layout)
            rounded[rows.index] = (multiples * unit).round(decimals_of(unit))
    return rounded


def _rounded_table(cells: pd.DataFrame, unit: float, measure: Measure, layout: Layout) -> np.ndarray:
    from scipy.optimize import LinearConstraint, milp

    sums = layout.cover(pd.concat([cells, *layout.offset_rows(cells, measure)]), cells)
    if measure.adds_up:
        sums = sums @ AreaTree.of(cells).members
    inner = np.unique(sums.indices)
    sums = sums[:, inner]
    values = sums @ np.fmin(cells["estimate"] / unit, _most_multiples(cells, unit, measure)).to_numpy()[inner]
    # A figure that is already a multiple, as a control mostly is, must stay as it is.
    dust = 1e-7 + 1e-11 * np.abs(values)
    low, high = np.floor(values + dust), np.ceil(values - dust)
    base = sums @ low[inner]
    # Three ways of adding up make the best solution slow to prove, and any that is near it will do.
    options = {"mip_rel_gap": 0.2, "node_limit": 200} if layout.sums or layout.wholes else {}
    for slack in itertools.count():
        room = np.where((high > low) | (slack > _MOST_SLACK), slack, 0)
        solved = milp(
            sums.T @ (1 - 2 * (values - low)),
            integrality=1,
            bounds=(0, (high - low)[inner]),
            constraints=LinearConstraint(sums, low - base - room, high - base + room),
            options=options,
        )
        if solved.x is not None:
            break
    return (base + sums @ solved.x.round())[: len(cells)]


def _most_multiples(cells: pd.DataFrame, unit: float, measure: Measure) -> np.ndarray:
    most = measure.bounds(cells["offset"].to_numpy(float))[1]
    return np.broadcast_to(np.floor(most / unit + 1e-9), len(cells))
