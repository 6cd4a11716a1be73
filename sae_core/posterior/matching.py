"""Draws moved to given means and standard errors, within their bounds, with totals still their sums.

An exact benchmark is given as such figures. So is a table whose draws were thinned after it was made.
"""

import zlib

import numpy as np
import pandas as pd
from scipy import sparse, special

from sae_core.areas import AreaTree
from sae_core.measures import MEAN, SHARE, Measure
from sae_core.posterior.core import Posterior

_MOST_STRETCH = 3.0
"""In one round. Draws that hardly vary could otherwise be stretched without end."""


def agree(cells: pd.DataFrame, draws: np.ndarray) -> bool:
    """Whether the cells' estimates and errors are those of the draws."""
    estimate, se = (cells[name].to_numpy(float) for name in ("estimate", "se"))
    gaps = np.abs([draws.mean(axis=0) - estimate, draws.std(axis=0, ddof=1) - se])
    return not np.any(gaps > 1e-7 * se + 1e-10 * np.abs(estimate))


def matched(
    cells: pd.DataFrame, draws: np.ndarray, measure: Measure, shift: np.ndarray | None = None, rounds: int = 3
) -> np.ndarray:
    """Draws with the cells' `estimate` exactly, and their `se` more nearly with each round.

    Each level of totals is stretched in turn, and then the domains. `shift` is first added to each cell,
    times a normal error that all of a period's cells share, and that no other period or industry does.
    """
    tree, offset = AreaTree.of(cells), cells["offset"].fillna(1.0).to_numpy(float)
    estimate, se = (cells[name].to_numpy(float) for name in ("estimate", "se"))
    own = np.flatnonzero(tree.is_domain)
    link = _Link(measure, np.broadcast_to(measure.bounds(offset)[1], len(cells))[own])
    scale = measure.amount(np.ones(len(cells)), tree.sums(offset))
    linked = link.of(draws[:, own])
    if shift is not None:
        linked += (_errors(cells, len(draws)) * shift)[:, own] * link.slope(draws[:, own].mean(axis=0))
    levels = [np.flatnonzero((tree.rank == rank) & (tree.sizes > 0)) for rank in np.unique(tree.rank)[:0:-1]]
    for _ in range(rounds):
        for totals in levels:
            members = tree.members[totals][:, own]
            linked += _stretch_of_totals(link, linked, members, scale[own], se[totals] * scale[totals])
        for _ in range(2):
            linked = _stretched(link, linked, estimate[own], se[own])
    moved = draws.astype(float)
    moved[:, own] = link.with_mean(link.inverse(linked), estimate[own])
    return np.where(tree.sizes > 0, tree.add_up(moved, measure, offset), draws)


def coupled(posterior: Posterior, is_held: np.ndarray, old: np.ndarray) -> np.ndarray:
    """The draws of the cells that are not held, for use beside the `old` draws of those that are.

    Each domain is given the tie to the old draws of its newest held period that it has to its own there, so
    that a change across the two keeps the precision that a joint model gives it.
    """
    cells, measure = posterior.cells, posterior.measure
    held, rows = cells[is_held].assign(at=np.arange(is_held.sum())), cells[~is_held].reset_index(drop=True)
    newest = held.sort_values("step").drop_duplicates(["level", "domain"], keep="last")
    at = rows[["level", "domain"]].merge(newest, how="left", on=["level", "domain"])["at"]
    own, before = (
        _scores(each[:, at.fillna(0).to_numpy(int)]) for each in (posterior.draws[:, is_held], old)
    )
    draws = posterior.draws[:, ~is_held]
    tie = ((draws - draws.mean(axis=0)) * own).mean(axis=0) * (at.notna().to_numpy() & before.any(axis=0))
    link = _Link(measure, np.broadcast_to(measure.bounds(rows["offset"].to_numpy(float))[1], len(rows)))
    slope = np.minimum(link.slope(draws.mean(axis=0)), link.slope(draws))
    return matched(rows, link.inverse(link.of(draws) + tie * (before - own) * slope), measure)


def _scores(draws: np.ndarray) -> np.ndarray:
    return (draws - draws.mean(axis=0)) / np.where(np.ptp(draws, axis=0) > 0, draws.std(axis=0), np.inf)


class _Link:
    """The scale on which a value has no bounds: a count's logarithm, a share's logit, a mean itself."""

    def __init__(self, measure: Measure, whole: np.ndarray) -> None:
        self.kind, self.whole = measure.kind, whole

    def of(self, values: np.ndarray) -> np.ndarray:
        if self.kind == MEAN:
            return values.astype(float)
        with np.errstate(divide="ignore"):
            return special.logit(np.clip(values / self.whole, 0, 1)) if self.kind == SHARE else np.log(values)

    def inverse(self, linked: np.ndarray) -> np.ndarray:
        if self.kind == MEAN:
            return linked
        return self.whole * special.expit(linked) if self.kind == SHARE else np.exp(linked)

    def slope(self, values: np.ndarray) -> np.ndarray:
        """Zero at a bound, from which nothing moves."""
        if self.kind == MEAN:
            return np.ones(values.shape)
        room = values * (1 - values / self.whole)
        return 1 / np.where(room > 0, room, np.inf)

    def spread(self, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """Roughly the standard deviation on this scale, as for a lognormal."""
        return sd if self.kind == MEAN else np.sqrt(np.log1p((sd * self.slope(mean)) ** 2))

    def with_mean(self, values: np.ndarray, target: np.ndarray) -> np.ndarray:
        mean = values.mean(axis=0)
        if self.kind == MEAN:
            return values + (target - mean)
        anchor = np.where(target > mean, self.whole, 0.0) if self.kind == SHARE else 0.0
        factor = (target - anchor) / np.where(mean != anchor, mean - anchor, np.inf)
        return np.where(mean != anchor, anchor + (values - anchor) * factor, target)


def _stretched(link: _Link, linked: np.ndarray, estimate: np.ndarray, se: np.ndarray) -> np.ndarray:
    values = link.inverse(linked)
    mean = values.mean(axis=0)
    now, wanted = link.spread(mean, values.std(axis=0, ddof=1)), link.spread(estimate, se)
    free = (now > 0) & (wanted > 0)
    factor = np.minimum(np.where(free, wanted, 1.0) / np.where(free, now, 1.0), _MOST_STRETCH)
    before, after = (np.where(free, link.of(centre), 0.0) for centre in (mean, estimate))
    return after + (linked - before) * factor


def _stretch_of_totals(
    link: _Link, linked: np.ndarray, members: sparse.csr_array, scale: np.ndarray, se: np.ndarray
) -> np.ndarray:
    """What gives one level's totals these errors: each domain moves by its regression on its total."""
    values = link.inverse(linked)
    mean = values.mean(axis=0)
    centred = values - mean
    totals = (members @ (centred * scale).T).T
    sd = totals.std(axis=0, ddof=1)
    sd = np.where(sd > 0, sd, np.inf)
    holder = (members.T @ (totals / sd).T).T
    growth = members.T @ (np.minimum(se / sd, _MOST_STRETCH) - 1)
    move = holder * (growth * (centred * holder).sum(axis=0) / (len(values) - 1))
    # By the slope at the mean alone, a draw that is already far out would be thrown much further.
    return move * np.minimum(link.slope(mean), link.slope(values))


def _errors(cells: pd.DataFrame, count: int) -> np.ndarray:
    """(draw, cell). They come from the names, so that any selection of periods has the same."""
    codes, names = pd.factorize(cells["industry"].astype("str") + "\n" + cells["period"].astype("str"))
    errors = np.array([np.random.default_rng(zlib.crc32(name.encode())).normal(size=count) for name in names])
    errors -= errors.mean(axis=1, keepdims=True)
    return (errors / errors.std(axis=1, ddof=1, keepdims=True))[codes].T
