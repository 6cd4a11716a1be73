"""The spatial effect of CS+ and MV+: an intrinsic autoregression on the graph of neighbours.

It is written as a sum of patterns with independent normal amplitudes. On a large map the patterns are given
at knots and spread over the domains between, so that a fit's cost grows only in step with its domains.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.sparse import csgraph

from sae_core.models.cells import Cells

KNOTS = 400
"""Besides one for each part of the map. With no more domains than knots, the autoregression is exact."""
MOST_PARTS = 400
"""Islands and other unconnected parts of a map. Past this many, the smallest have no spatial effect."""
_BLURS, _BLUR = 2, 0.49
"""How often, and how far, a domain moves to its neighbours' mean. Under a half, no pattern is lost."""


@dataclass(frozen=True, eq=False)
class Patterns:
    """The effect is `reach @ at_knots @ amplitudes`. Unit amplitudes give a typical domain unit variance."""

    reach: sparse.csr_array
    """(domain, knot): each row's weights sum to one."""
    at_knots: np.ndarray


@lru_cache(maxsize=4)
def patterns(domains: tuple[str, ...], pairs: tuple[tuple[str, str], ...]) -> Patterns | None:
    """None where no pair joins two of these domains."""
    ends = pd.Index(domains).get_indexer(pd.Index([name for pair in pairs for name in pair])).reshape(-1, 2)
    ends = ends[(ends >= 0).all(axis=1)].astype(np.int32)
    if not len(ends):
        return None
    graph = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(domains),) * 2)
    graph = ((graph + graph.T) > 0).astype(float)
    part = csgraph.connected_components(graph)[1]
    sizes = np.bincount(part)
    parts = np.argsort(-sizes, kind="stable")[:MOST_PARTS]
    reach = _reach(graph, np.unique(part, return_index=True)[1][parts])

    roughness, waves = linalg.eigh(*((reach.T @ each @ reach).toarray() for each in _forms(graph)))
    # The first waves are flat on each part, and the autoregression says nothing of them.
    waves = waves[:, len(parts) :] / np.sqrt(roughness[len(parts) :])
    variance = np.sum((reach @ waves) ** 2, axis=1)
    waves /= np.exp(np.log(variance[variance > 1e-12]).mean() / 2)
    # So each part's mean varies as that of independent effects would, and an island is like any domain.
    flat = (reach.T @ (part[:, None] == parts) > 0) / np.sqrt(sizes[parts])
    return Patterns(reach, np.column_stack([flat, waves]))


def spatial_design(cells: Cells, names: pd.Index) -> np.ndarray:
    """(area, pattern) for the areas of these names. It has no columns where there are no neighbours."""
    # A controlled domain has no effect to estimate, but it still joins its neighbours to each other.
    domains = pd.Index(cells.table["domain"][cells.tree.is_domain]).unique()
    found = patterns(tuple(domains), cells.neighbours)
    if found is None:
        return np.zeros((len(names), 0))
    return found.reach[domains.get_indexer(names)] @ found.at_knots


def _forms(graph: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Those of the sum of squared differences between neighbours, and of the plain sum of squares."""
    degree = graph.sum(axis=1)
    return sparse.diags_array(degree) - graph, sparse.diags_array(np.ones(len(degree)))


def _reach(graph: sparse.csr_array, first: np.ndarray) -> sparse.csr_array:
    """Knots are added to the `first` one by one, each at the domain farthest from those so far."""
    count = graph.shape[0]
    distance, _, nearest = csgraph.dijkstra(graph, indices=first, min_only=True, return_predecessors=True)
    reached = np.flatnonzero(np.isfinite(distance))
    for _ in range(KNOTS):
        farthest = reached[distance[reached].argmax()]
        from_new = csgraph.dijkstra(graph, indices=farthest, limit=distance[farthest])
        nearest[from_new < distance] = farthest
        distance = np.minimum(distance, from_new)
        if not distance[reached].any():
            break
    knots, column = np.unique(nearest[reached], return_inverse=True)
    reach = sparse.csr_array((np.ones(len(reached)), (reached, column)), shape=(count, len(knots)))
    if len(knots) < len(reached):
        degree = graph.sum(axis=1)
        step = sparse.diags_array(_BLUR / np.maximum(degree, 1)) @ graph
        step += sparse.diags_array(1 - _BLUR * (degree > 0))
        for _ in range(_BLURS):
            reach = step @ reach
    return sparse.csr_array(reach)
