"""Moving domains so that they add up to totals that are given, without leaving their bounds."""

import numpy as np
from scipy import sparse

from sae_core.errors import FitError
from sae_core.measures import COUNT, MEAN, SHARE
from sae_core.models.cells import Cells
from sae_core.posterior.core import summary
from sae_core.posterior.matching import matched
from sae_core.posterior.raking import raked

_TOLERANCE = 1e-9
_ROUNDS = 12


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


def made_exact(cells: Cells, theta: np.ndarray) -> np.ndarray:
    """Draws whose means are moved to the table's own aggregate rows, with each move squared in its variance.

    That is the posterior mean squared error of a benchmarked estimate (Datta, Ghosh, Steorts and Maples,
    2011). The moves share one error, so a sum of any areas has the variance that its own move adds.
    """
    before = summary(theta)
    after = _moved_to(cells, before["estimate"].to_numpy()[None], exact_targets(cells)[0])[0]
    shift = after - before["estimate"].to_numpy()
    wanted = cells.table.assign(offset=cells.offset, estimate=after, se=np.hypot(before["se"], shift))
    theta = matched(wanted, theta, cells.measure, shift, _ROUNDS)
    # Stretching leaves a controlled total a little off in each draw, and mending that moves the means.
    for _ in range(_ROUNDS if cells.controlled[~cells.tree.is_domain].any() else 0):
        theta = matched(wanted, true_values(cells, theta[:, cells.domains]), cells.measure, rounds=0)
    theta[:, cells.controlled] = cells.y[cells.controlled]
    return theta


def _moved_to(cells: Cells, theta: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Values (draw, row) with the `given` aggregates at their direct estimates, all else adding up to them.

    Each level is moved to the one above it, from the top down. Controlled figures do not move. An area that
    is not given, but holds one that is, has no figure of its own: its parts stand in for it.
    """
    tree = cells.tree
    amount = np.where(given, cells.y, theta) * cells.scale
    least, most = (bound * cells.scale for bound in cells.bounds())
    whole = tree.sums(most)
    totals, holds_given = tree.totals[tree.sizes[tree.totals] > 0], given.copy()
    for row in totals[tree.parent[totals] >= 0]:
        holds_given[tree.parent[row]] |= holds_given[row]
    is_open = ~given & ~tree.is_domain & (holds_given | (tree.parent < 0))

    def parts(row: int) -> np.ndarray:
        children = tree.children(row)
        children = children[tree.sizes[children] > 0]
        return np.concatenate([children[~is_open[children]], *map(parts, children[is_open[children]])])

    for row in totals[~is_open[totals]][::-1]:
        children = parts(row)
        fixed, free = children[cells.controlled[children]], children[~cells.controlled[children]]
        remainder = amount[:, row] - amount[:, fixed].sum(axis=1)
        slack = _TOLERANCE * np.maximum(np.abs(amount[:, row]), 1)
        if np.any((remainder < least[free].sum() - slack) | (remainder > whole[free].sum() + slack)):
            room = ""
            if len(free) and remainder[0] > 0:
                room = f", and the others to at most {whole[free].sum():,.0f}"
            raise FitError(
                f"the parts of {cells.named(np.array([row]))} cannot be scaled to its total, because those "
                f"that are fixed add up to {amount[0, fixed].sum():,.0f}, not {amount[0, row]:,.0f}{room}."
            )
        if len(free):
            size = cells.size[free] if cells.measure.kind in (COUNT, MEAN) else whole[free]
            amount[:, free] = _shared_out(cells.measure.kind, amount[:, free], remainder, size)
    for row in totals[is_open[totals]]:
        amount[:, row] = amount[:, parts(row)].sum(axis=1)
    return np.clip(amount / cells.scale, *cells.bounds())


def _shared_out(kind: str, parts: np.ndarray, total: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Amounts (draw, part) moved to sum to `total`: counts by one ratio, means by one difference, and
    shares by one odds ratio. These are the moves of raking with weights that ignore the variances."""
    start, ones = parts.T.copy(), sparse.csr_array(np.ones((1, len(size))))
    if kind == MEAN:
        return raked(kind, start, ones, total[None], size, size).T
    # Parts at a bound cannot be raked. Where the others cannot make up the total, all move by their room.
    most = size if kind == SHARE else np.full(len(size), np.inf)
    lowest, highest = np.where(parts >= most, most, 0).sum(axis=1), np.where(parts > 0, most, 0).sum(axis=1)
    can = (total > lowest) & (total < highest)
    if can.any():
        start[:, can] = raked(kind, start[:, can], ones, total[None, can], np.ones(len(size)), size)
    gap = total[~can] - parts[~can].sum(axis=1)
    room = np.where(gap[:, None] > 0, size - parts[~can], parts[~can])
    start[:, ~can] += room.T * gap / np.where(room.any(axis=1), room.sum(axis=1), np.inf)
    return start.T
