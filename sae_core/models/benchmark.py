"""Moving domains so that they add up to totals that are given, without leaving their bounds."""

import numpy as np
import pandas as pd

from sae_core.errors import FitError
from sae_core.measures import COUNT, MEAN
from sae_core.models.cells import Cells

_TOLERANCE = 1e-9
_LOGIT_STEPS = 20


def true_values(cells: Cells, domains: np.ndarray) -> np.ndarray:
    """(draw, row) from the draws of `cells.domains`: within bounds, and adding up to controlled totals."""
    theta = cells.add_up(np.clip(domains, *cells.bounds(cells.domains)))
    given = cells.controlled & ~cells.tree.is_domain & cells.whole
    if given.any():
        theta = _moved_to(cells, theta, given)
    theta[:, cells.controlled] = cells.y[cells.controlled]
    return theta


def exact_targets(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Which rows `exact` meets, and which it passes over because their sample found none, or nothing but."""
    given = ~cells.tree.is_domain & ~np.isnan(cells.y) & cells.whole
    least, most = cells.bounds()
    at_bound = given & cells.sampled & ((cells.y <= least) | (cells.y >= most))
    return given & ~at_bound, at_bound


def made_exact(cells: Cells, figures: pd.DataFrame, theta: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
    """estimate, se, lower and upper, and their draws, moved to the table's own aggregate rows."""
    before, se = figures["estimate"].to_numpy(), figures["se"].to_numpy()
    after = _moved_to(cells, before[None], exact_targets(cells)[0])[0]
    wider = np.hypot(se, after - before)
    limits, (least, most) = figures[["lower", "upper"]].to_numpy().T, cells.bounds()
    with np.errstate(divide="ignore", invalid="ignore"):
        if cells.measure.kind == MEAN:
            limits = after + (limits - before) * np.where(se > 0, wider / se, 1.0)
            moved = theta + (after - before)
        else:
            # The interval widens as the standard error does, on the log scale, so it stays above zero.
            power = np.sqrt(np.log1p((wider / after) ** 2) / np.log1p((se / before) ** 2))
            limits = after * np.where(np.isfinite(power), (limits / before) ** power, 1.0)
            moved = np.where(before > 0, theta * (after / before), after)
            # Where a draw would pass the whole, what is left of the whole is scaled in its place.
            over = np.flatnonzero(moved.max(axis=0) > most)
            left = (most - after)[over] / (most - before)[over]
            moved[:, over] = most[over] - (most[over] - theta[:, over]) * np.nan_to_num(left)
    lower, upper = np.clip(limits, least, most)
    figures = pd.DataFrame({"estimate": after, "se": wider, "lower": lower, "upper": upper})
    return figures, cells.add_up(moved[:, cells.domains])


def _moved_to(cells: Cells, theta: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Values (draw, row) with the `given` aggregates at their direct estimates, all else adding up to them.

    Each level is moved to the one above it, from the top down. Controlled figures do not move.
    """
    tree = cells.tree
    amount = np.where(given, cells.y, theta) * cells.scale
    least, most = (bound * cells.scale for bound in cells.bounds())
    whole = tree.sums(most)
    for row in tree.totals[tree.sizes[tree.totals] > 0][::-1]:
        children = tree.children(row)
        children = children[tree.sizes[children] > 0]
        if tree.parent[row] < 0 and not given[row]:
            amount[:, row] = amount[:, children].sum(axis=1)
            continue
        fixed, free = children[cells.controlled[children]], children[~cells.controlled[children]]
        remainder = amount[:, row] - amount[:, fixed].sum(axis=1)
        slack = _TOLERANCE * np.maximum(np.abs(amount[:, row]), 1)
        if np.any((remainder < least[free].sum() - slack) | (remainder > whole[free].sum() + slack)):
            room = f", and the others to at most {whole[free].sum():,.0f}" * bool(
                len(free) and remainder[0] > 0
            )
            raise FitError(
                f"the parts of {cells.named(np.array([row]))} cannot be scaled to its total, because those "
                f"that are fixed add up to {amount[0, fixed].sum():,.0f}, not {amount[0, row]:,.0f}{room}."
            )
        if len(free):
            size = cells.size[free] if cells.measure.kind in (COUNT, MEAN) else whole[free]
            amount[:, free] = _shared_out(cells.measure.kind, amount[:, free], remainder[:, None], size)
    return np.clip(amount / cells.scale, *cells.bounds())


def _shared_out(kind: str, parts: np.ndarray, total: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Amounts (draw, part) moved to sum to `total`: counts by one ratio, means by one difference, and
    shares by about one odds ratio."""

    def step(weight: np.ndarray) -> np.ndarray:
        weights = weight.sum(axis=-1, keepdims=True)
        return (total - parts.sum(axis=1, keepdims=True)) / np.where(weights > 0, weights, np.inf)

    if kind == MEAN:
        return parts + step(size) * size
    if kind == COUNT:
        weight = np.where(parts.sum(axis=1, keepdims=True) > 0, parts, size)
        return parts + step(weight) * weight
    for _ in range(_LOGIT_STEPS):
        weight = parts * (1 - parts / size)
        parts = parts + np.clip(step(weight), -0.5, 0.5) * weight
    # Parts at a bound have no odds to move. They take what the others could not.
    room = np.where(parts.sum(axis=1, keepdims=True) < total, size - parts, parts)
    return parts + step(room) * room
