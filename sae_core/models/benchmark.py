"""Scaling domains so that they add up to totals that are given."""

import numpy as np

from sae_core.errors import FitError
from sae_core.models.cells import Cells
from sae_core.models.hierarchy import DOMAIN, NATION, REGION


def scaled_to(cells: Cells, theta: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Counts (draw, row) with the `given` aggregates at their direct estimates, all else adding up to them.

    Regions are scaled to the nation first, then domains to regions. Controlled figures do not move.
    """
    tree = cells.hierarchy
    theta = np.where(given, cells.y, theta)
    for rank in (NATION, REGION):
        for row in np.flatnonzero(tree.rank == rank):
            children = np.flatnonzero(tree.parent == row)
            if rank == NATION and not given[row]:
                theta[:, row] = theta[:, children].sum(axis=1)
                continue
            fixed = children[cells.controlled[children]]
            free = children[~cells.controlled[children]]
            remainder = theta[:, row] - theta[:, fixed].sum(axis=1)
            total = theta[:, free].sum(axis=1)
            slack = _TOLERANCE * np.maximum(theta[:, row], 1)
            if np.any((remainder < -slack) | ((remainder > slack) & (total == 0))):
                raise FitError(
                    f"the parts of {cells.named(np.array([row]))} cannot be scaled to its total, because "
                    f"those that are fixed add up to {theta[0, fixed].sum():,.0f}, not {theta[0, row]:,.0f}."
                )
            theta[:, free] *= (np.maximum(remainder, 0) / np.where(total > 0, total, 1))[:, None]
    return theta


_TOLERANCE = 1e-9


def true_counts(cells: Cells, domains: np.ndarray) -> np.ndarray:
    """(draw, row) from the draws of `cells.domains`: controlled figures as given, totals as sums."""
    theta = np.zeros((len(domains), len(cells)))
    theta[:, cells.domains] = domains
    theta[:, cells.controlled] = cells.y[cells.controlled]
    cells.hierarchy.add_up(theta)
    given = cells.controlled & (cells.hierarchy.rank != DOMAIN) & cells.whole
    if given.any():
        theta = scaled_to(cells, theta, given)
    theta[:, cells.controlled] = cells.y[cells.controlled]
    return theta


def exact_factors(cells: Cells, estimate: np.ndarray) -> np.ndarray:
    """What each row's estimate is multiplied by to agree with the table's own aggregate rows."""
    given = (cells.hierarchy.rank != DOMAIN) & ~np.isnan(cells.y) & cells.whole
    scaled = scaled_to(cells, estimate[None], given)[0]
    return np.divide(scaled, estimate, out=np.ones_like(estimate), where=estimate > 0)
