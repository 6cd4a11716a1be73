"""The spatial effect of CS+ and MV+: an intrinsic autoregression on the graph of neighbours.

It is written as a sum of patterns with independent normal amplitudes. On a large map the patterns are given
at knots and spread over the domains between, so that a fit's cost grows only in step with its domains.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.sparse import csgraph

from sae_core.models.cells import Cells
from sae_core.models.regression import RoughFit
from sae_core.sampling.coordinates import Coordinate, scores

KNOTS = 400
"""Besides one for each part of the map. With no more domains than knots, the autoregression is exact."""
MOST_PARTS = 400
"""Islands and other unconnected parts of a map. Past this many, the smallest have no spatial effect."""
_BLURS, _BLUR = 2, 0.49
"""How often, and how far, a domain moves to its neighbours' mean. Under a half, no pattern is lost."""
_PRIOR_MEDIAN = 0.1
"""Of tau_spatial, as in the programs."""
_OWN_SHARES = (0.5, 0.75, 1.0)
_SPREADS = np.geomspace(0.005, 3, 60)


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


def spatial_input(
    cells: Cells, names: pd.Series, design: np.ndarray, rough: RoughFit, seen: np.ndarray, region: np.ndarray
) -> tuple[dict[str, Any], list[Coordinate]]:
    """The data and parameters of data/neighbours.stan, which are all empty where there are no neighbours.

    `names`, `design`, `seen` and `region` run over the domains as the program has them. `rough` is a fit to
    those that are `seen`.
    """
    # A controlled domain has no effect to estimate, but it still joins its neighbours to each other.
    domains = pd.Index(cells.table["domain"][cells.tree.is_domain]).unique()
    found = patterns(tuple(domains), cells.neighbours) if cells.neighbours else None
    if found is None:
        reach, at_knots, anchors = (
            sparse.csr_array((0, 0)),
            np.zeros((0, 0)),
            np.zeros((0, 1 + len(design.T))),
        )
        information, spread = np.zeros(0), Coordinate("tau_spatial", np.zeros(0), lower=0, reported=False)
    else:
        reach = found.reach[domains.get_indexer(pd.Index(names))]
        columns = np.column_stack([rough.residual, design[seen]])
        fits = [
            _rough_patterns(
                Patterns(reach[np.flatnonzero(seen)], found.at_knots), rough, own, columns, region[seen]
            )
            for own in _OWN_SHARES
        ]
        _, at_knots, information, anchors, spread = min(fits, key=lambda fit: fit[0])
    data = {
        "K": len(at_knots),
        "spatial_domains": reach.shape[0],
        "first_knot": reach.indptr + 1,
        "knot": reach.indices + 1,
        "knot_weight": reach.data,
        "patterns": at_knots,
        "pattern_anchor": anchors[:, 0],
        "pattern_anchor_slopes": anchors[:, 1:],
        "pattern_anchor_share": information,
    }
    return data, [spread, scores("z_pattern", len(at_knots))]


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


def _rough_patterns(
    found: Patterns, rough: RoughFit, own: float, columns: np.ndarray, region: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, Coordinate]:
    """A normal fit to the first of `columns`, where domains keep the share `own` of the rough fit's tau.

    Gives its deviance; the patterns, turned so that the data tell of each apart, which leaves their prior as
    it is; each one's share of the domains' precision; the amplitudes that fit each column; and tau_spatial.
    """
    lost = rough.weight * (1 - own**2) * rough.tau**2
    weight = rough.weight / (1 - lost)
    # The intercept and the regions' effects are integrated out.
    groups = np.column_stack([np.ones(len(region)), region[:, None] == np.unique(region[region >= 0])])
    prior = np.append(1.0, np.full(len(groups.T) - 1, (0.45 * own * rough.tau) ** -2))
    between = np.diag(prior) + (groups.T * weight) @ groups
    every = sparse.csr_array(sparse.hstack([found.reach, sparse.csr_array(columns)]))
    weighted = every.T @ sparse.diags_array(weight)
    crossed = weighted @ groups
    products = (weighted @ every).toarray() - crossed @ np.linalg.solve(between, crossed.T)

    knots = len(found.at_knots)
    information, turn = linalg.eigh(found.at_knots.T @ products[:knots, :knots] @ found.at_knots)
    information, at_knots = np.maximum(information, 1e-6), found.at_knots @ turn
    at_knots *= np.where(np.cos(np.arange(knots)) @ at_knots < 0, -1, 1)  # The signs are otherwise arbitrary.
    anchors = at_knots.T @ products[:knots, knots:] / information[:, None]

    gain = _SPREADS[:, None] ** 2 * information
    deviance = np.sum(np.log1p(gain) - information * anchors[:, 0] ** 2 * gain / (1 + gain), axis=1)
    deviance += np.log(_SPREADS / _PRIOR_MEDIAN) ** 2 + products[knots, knots] + np.log1p(-lost).sum()
    deviance += np.linalg.slogdet(between)[1] - np.log(prior).sum()
    chance = np.exp((deviance.min() - deviance) / 2)
    width = np.sqrt(np.cov(np.log(_SPREADS), aweights=chance, ddof=0) + 0.05**2)
    spread = Coordinate("tau_spatial", _SPREADS[[deviance.argmin()]], width, lower=0)
    return deviance.min(), at_knots, information / weight.sum(), anchors, spread
