"""One period's controls as sums of domains: whether they can all be met, and draws that meet them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core.areas import AreaTree
from sae_core.measures import COUNT, MEAN, Measure
from sae_core.posterior.core import Posterior
from sae_core.posterior.layout import Layout
from sae_core.posterior.raking import raked
from sae_core.survey.types import Survey
from sae_core.survey.wording import listed, quoted, shortened

AGREEMENT = 1e-9
"""Figures that should be equal may differ by this share of their size, as a computer leaves them."""
_OFF_THE_BOUND = 1e-3
"""A draw at a bound could not be moved, so it starts this share of the way to its cell's mean."""
_MOST_NAMED = 4
_IDENTITY = "the identity"
_PLACE = ("domain", "item", "industry", "period")


@dataclass(frozen=True, eq=False)
class Constraints:
    """Arrays run over the period's rows of every industry, in amounts. Only domains are ever summed."""

    measure: Measure
    tree: AreaTree
    scale: np.ndarray
    """What turns each row's value into an amount."""
    least: np.ndarray
    most: np.ndarray
    given: pd.DataFrame
    """The controls, and the input's controlled rows of the industries that they touch."""
    sums: sparse.csr_array
    """sums[i, j] is 1 where given figure i includes the domain in row j."""
    units: np.ndarray
    """What turns each given figure into an amount."""
    targets: np.ndarray

    @classmethod
    def of(cls, cells: pd.DataFrame, controls: pd.DataFrame, survey: Survey, layout: Layout) -> Constraints:
        """An identity that makes up the offset counts as a control of each domain."""
        tree, measure = AreaTree.of(cells), survey.measure
        size = tree.sums(cells["offset"].fillna(1.0))
        wholes = [rows.assign(source=_IDENTITY) for rows in layout.offset_rows(cells, measure)]
        controls = pd.concat([controls, *wholes], ignore_index=True).astype({"estimate": float})
        chosen = layout.cover(controls, cells)
        touched = cells["industry"].isin(cells["industry"].iloc[chosen.indices])
        fixed = np.flatnonzero(touched & (cells["status"] == "controlled") & (tree.sizes > 0))
        own = (
            cells.iloc[fixed]
            .reindex(columns=controls.columns)
            .fillna({"item": ""})
            .assign(source=survey.name)
        )
        given = pd.concat([controls, own], ignore_index=True) if len(own) else controls.reset_index(drop=True)
        sums = sparse.csr_array(sparse.vstack([chosen @ tree.members, tree.members[fixed]]))
        scale = measure.amount(np.ones(len(cells)), size)
        least, most = (bound * scale for bound in measure.bounds(np.where(size > 0, size, np.nan)))
        added = {**layout.sums, **layout.wholes}
        items = np.array([len(added.get(name, [name])) for name in given["item"]])
        units = measure.amount(np.ones(len(given)), sums @ size / items)
        return cls(
            measure, tree, scale, least, most, given, sums, units, given["estimate"].to_numpy(float) * units
        )

    def conflicts(self) -> list[str]:
        """Why these controls cannot all be met; empty if they can.

        A linear program finds the least by which they must be missed. Its dual names the figures to blame.
        """
        from scipy.optimize import linprog

        if len(empty := np.flatnonzero(np.diff(self.sums.indptr) == 0)):
            return [f"{self._named([int(row)])} has no domains in that industry and period." for row in empty]
        used = np.unique(self.sums.indices)
        sums, unit = self.sums[:, used], (np.abs(self.targets).max() or 1.0) / 1e6
        miss = sparse.csr_array(np.ones((len(self.targets), 1)))
        solved = linprog(
            np.append(np.zeros(len(used)), 1.0),
            sparse.block_array([[sums, -miss], [-sums, -miss]]),
            np.concatenate([self.targets, -self.targets]) / unit,
            bounds=np.vstack([np.column_stack([self.least, self.most])[used] / unit, [0, np.inf]]),
        )
        over, under = -solved.ineqlin.marginals.reshape(2, -1)
        blame = under - over
        if solved.fun * unit <= AGREEMENT * np.abs(blame) @ np.abs(self.targets) or solved.fun < 1e-6:
            return []
        return [self._conflict(np.flatnonzero(blame > 1e-9), np.flatnonzero(blame < -1e-9))]

    def met(self, values: np.ndarray, varying: Mapping[int, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the domains under any control, and their draws (row, draw) moved to meet them all.

        To first order a domain moves in proportion to its variance. `varying` has the value in each draw of
        those controls that are a period's share of a year's.
        """
        used = np.unique(self.sums.indices)
        sums, scale = self.sums[:, used], self.scale[used, None]
        least, most = self.least[used], self.most[used]
        targets = np.repeat(self.targets[:, None], values.shape[1] if varying else 1, axis=1)
        for row, draws in varying.items():
            targets[row] = draws * self.units[row]
        steady = np.flatnonzero(np.ptp(targets, axis=1) == 0)
        amounts, fixed = values[used] * scale, _fixed(sums[steady], targets[steady, 0], least, most)
        free = np.isnan(fixed)
        amounts[~free] = fixed[~free, None]
        if free.any():
            targets, sums = targets - (sums @ np.nan_to_num(fixed))[:, None], sums[:, free]
            kept = _independent(sums)
            start, weights = _start(self.measure.kind, amounts[free], most[free])
            amounts[free] = raked(self.measure.kind, start, sums[kept], targets[kept], weights, most[free])
        amounts /= scale
        return used, np.clip(amounts, least[:, None] / scale, most[:, None] / scale, out=amounts)

    def _conflict(self, high: np.ndarray, low: np.ndarray) -> str:
        """`high` are the figures that are too high for the others, and `low` those that are too low."""
        if not len(low):
            whole = self._side(high, self.sums @ self.most)
            return f"{self._named(high)} is more than the whole, which is {whole}."
        above, below = (np.asarray(self.sums[rows].sum(axis=0)) for rows in (high, low))
        if np.array_equal(above, below):
            why = f"They cover the same cells, but come to {self._side(high)} and {self._side(low)}."
            if self.targets[high].sum() - self.targets[low].sum() < 0.005 * abs(self.targets[low].sum()):
                why += " If that is only rounding, leave one figure out: it follows from the others."
        elif np.all(above <= below):
            why = f"A part of {self._side(high)} cannot exceed a total of {self._side(low)}."
            why = why if self.measure.adds_up else "Given their offsets, the part would exceed its total."
        else:
            why = "No figures within their bounds can meet both."
        return f"Controls contradict each other: {self._named(high)}, against {self._named(low)}. {why}"

    def _side(self, rows: np.ndarray, amounts: np.ndarray | None = None) -> str:
        amount = (self.targets if amounts is None else amounts)[rows].sum()
        return _number(amount if self.measure.adds_up else amount / self.units[rows].sum())

    def _named(self, rows: Sequence[int] | np.ndarray) -> str:
        names = []
        for source, own in self.given.iloc[np.asarray(rows)].groupby("source", sort=False):
            if source == _IDENTITY:
                names.append(f"{source} {listed(map(quoted, own['item'].unique()))}")
                continue
            places = map(_place, own["row"], own["estimate"], *(own[key] for key in _PLACE))
            names.append(f"{source}, {listed(places, _MOST_NAMED)}")
        return ", with ".join(names)


def denton(
    series: Posterior, weights: np.ndarray, targets: np.ndarray, fixed: np.ndarray | bool = False
) -> np.ndarray:
    """A series' draws (draw, period) moved so that `weights` (control, period) times each gives `targets`.

    The ratio of new to old, or the difference, changes as little as it can from period to period (Denton,
    1971, with Cholette's free start), so there is no step between years. That is the mean of a random walk
    of unknown level, given the controls. `fixed` periods do not move.
    """
    draws, steps = series.draws, series.cells["step"].to_numpy()
    base = np.ones_like(draws) if series.measure.may_be_negative else draws / (draws.mean() or 1.0)
    gaps, still = targets - draws @ weights.T, np.eye(len(steps))[np.broadcast_to(fixed, len(steps))]
    gaps, weights = np.pad(gaps, ((0, 0), (0, len(still) + 1))), np.vstack([weights, still])
    design, walk = base[:, None, :] * weights, np.minimum.outer(steps, steps) - steps.min()
    system = np.zeros((len(draws), len(weights) + 1, len(weights) + 1))
    system[:, :-1, :-1] = design @ walk @ design.transpose(0, 2, 1)
    system[:, :-1, -1] = system[:, -1, :-1] = design.sum(axis=2)
    solved = (np.linalg.pinv(system, hermitian=True) @ gaps[..., None])[..., 0]
    return draws + base * (solved[:, -1:] + np.einsum("dk,dkt->dt", solved[:, :-1], design) @ walk)


def _place(row: float, value: float, *labels: str) -> str:
    return f"row {row:.0f} ({', '.join(map(shortened, filter(None, labels)))}: {_number(value)})"


def _number(value: float) -> str:
    return f"{value:,.11g}"


def _fixed(sums: sparse.csr_array, targets: np.ndarray, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """The amounts with no choice, else NaN: a sum's last free cell, and those of a sum at its bound."""
    fixed = np.full(len(least), np.nan)
    while True:
        free = np.isnan(fixed)
        left, count = targets - sums @ np.nan_to_num(fixed), sums @ free
        slack = AGREEMENT * np.abs(targets)
        low, high = (sums @ np.where(free, bound, 0.0) for bound in (least, most))
        settled = np.flatnonzero(
            (count == 1) | ((count > 0) & ((left <= low + slack) | (left >= high - slack)))
        )
        if not len(settled):
            return fixed
        # Small sums first, since what they leave is the more exact.
        for row in settled[np.argsort(np.abs(targets[settled]), kind="stable")]:
            cells = sums.indices[sums.indptr[row] : sums.indptr[row + 1]]
            cells = cells[np.isnan(fixed[cells])]
            bound = least if left[row] <= low[row] + slack[row] else most
            fixed[cells] = np.clip(left[row], least[cells], most[cells]) if count[row] == 1 else bound[cells]


def _independent(sums: sparse.csr_array) -> np.ndarray:
    """Rows from which all the others follow. Sums by area and by industry, for one, share a grand total."""
    from scipy.linalg.lapack import dpstrf

    rows = np.flatnonzero(np.diff(sums.indptr))
    # Weighted so, the small sums are taken first, and any dust is left to a large one.
    scaled = sparse.diags_array(np.diff(sums.indptr)[rows] ** -0.75) @ sums[rows]
    _, order, rank, _ = dpstrf((scaled @ scaled.T).toarray(), tol=1e-11)
    return rows[np.sort(order[:rank] - 1)]


def _start(kind: str, amounts: np.ndarray, wholes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Draws that are free to move, and the weights under which each cell's move is as its variance."""
    mean, variance = amounts.mean(axis=1), amounts.var(axis=1)
    slope = np.ones(len(mean)) if kind == MEAN else mean if kind == COUNT else mean * (1 - mean / wholes)
    varies = (variance > 0) & (slope > 0)
    weights = variance / np.where(varies, slope, np.nan)
    weights[~varies] = weights[varies].min() if varies.any() else 1.0
    if kind != MEAN:
        # A cell that is at a bound in every draw is given room of a fraction of one event.
        inside = np.where(slope > 0, mean, np.minimum(1.0, wholes / 2))
        room = np.where(slope > 0, wholes - mean, inside) if kind != COUNT else 0.0
        lowest, highest = _OFF_THE_BOUND * inside, wholes - _OFF_THE_BOUND * room
        amounts = np.clip(amounts, lowest[:, None], highest[:, None])
    return amounts, weights
