"""The Posterior: cells with their draws, the figures that summarise those, and their sums."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core.estimates import on_scale, where
from sae_core.measures import INTERVAL_QUANTILES, Measure, Scale

FIGURES = ["estimate", "se", "lower", "upper"]


def summary(draws: np.ndarray, estimate: np.ndarray | None = None) -> pd.DataFrame:
    """FIGURES for each column of draws. A known `estimate`, such as a difference of two, is kept."""
    estimate = draws.mean(axis=0) if estimate is None else estimate
    # Sorting each cell's draws in one piece of memory is several times quicker than np.quantile.
    ordered = np.array(draws.T, order="C")
    ordered.sort(axis=1)
    places = np.array(INTERVAL_QUANTILES) * (len(draws) - 1)
    below = places.astype(int)
    lower, upper = (ordered[:, below] + (places - below) * (ordered[:, below + 1] - ordered[:, below])).T
    return pd.DataFrame(
        {
            "estimate": estimate,
            "se": np.where(ordered[:, 0] == ordered[:, -1], 0.0, ordered.std(axis=1, ddof=1)),
            # A count that is almost surely zero has a mean above its upper quantile.
            "lower": np.minimum(lower, estimate),
            "upper": np.maximum(upper, estimate),
        }
    )


@dataclass(frozen=True, eq=False)
class Posterior:
    """Selecting, summing, controlling, adjusting and taking rates each give another."""

    cells: pd.DataFrame
    """Rows of a table of estimates, numbered from 0, with `step`. Their FIGURES summarise the draws."""
    draws: np.ndarray
    """(draw, cell)."""
    measure: Measure

    def take(self, rows: np.ndarray) -> Posterior:
        return replace(self, cells=self.cells.iloc[rows].reset_index(drop=True), draws=self.draws[:, rows])

    def where(self, **wanted: str | Sequence[str] | None) -> Posterior:
        rows = where(self.cells[list(wanted)].assign(row=self.cells.index), **wanted)["row"].to_numpy()
        return self if len(rows) == len(self.cells) else self.take(rows)

    @property
    def offset(self) -> np.ndarray:
        return self.cells["offset"].to_numpy(float)

    def on_scale(self, scale: Scale) -> Posterior:
        return replace(self, cells=on_scale(self.cells, scale), draws=scale.convert(self.draws, self.offset))

    def moved(self, draws: np.ndarray, changed: np.ndarray) -> Posterior:
        """With other draws, of which only those of the `changed` cells differ."""
        figures = self.cells[FIGURES].to_numpy(float, copy=True)
        figures[changed] = summary(draws[:, changed]).to_numpy()
        least, most = self.measure.bounds(self.offset)
        # Rounding can leave the mean of draws at a bound just beyond it.
        bounded = {name: np.clip(figures[:, at], least, most) for at, name in enumerate(FIGURES)}
        return replace(self, cells=self.cells.assign(**bounded | {"se": figures[:, 1]}), draws=draws)


def summed(
    parts: Iterable[Posterior],
    rows: pd.DataFrame,
    members: Callable[[pd.DataFrame], sparse.csr_array],
    *,
    one_offset: bool = False,
) -> Posterior:
    """The totals that `rows` name. Of a part's cells, `members` has 1 where total i includes cell j.

    Rates and means are weighted by offset. One part is held at a time. Direct estimates are taken to be
    independent, and a total has one only where all its members have. Data items have `one_offset` and one
    sample between them, which are not summed, so their values add up whatever the measure.
    """
    columns: pd.DataFrame | float = 0.0
    amounts: np.ndarray | float = 0.0
    for part in parts:
        measure, into = part.measure, members(part.cells)
        scale = measure.amount(np.ones(len(part.cells)), part.offset)
        adding = _additive(part.cells, scale)
        columns = columns + pd.DataFrame(into @ adding.to_numpy(float), columns=adding.columns)
        amounts = amounts + (into @ sparse.diags_array(scale)) @ part.draws.T
    assert isinstance(columns, pd.DataFrame)
    if one_offset:
        columns[["offset", "n"]] = columns[["offset", "n"]].div(columns["members"], axis=0)
    size = columns["offset"].where(columns["members"] > 0)
    unit = measure.value(np.where(size > 0, 1.0, np.nan), size.to_numpy())
    draws = np.transpose(amounts) * unit
    if not one_offset:  # Against rounding errors. A sum of items that passes the whole must still add up.
        draws = np.clip(draws, *measure.bounds(size.to_numpy()))
    cells = rows.reset_index(drop=True).assign(
        n=columns["n"],
        offset=size,
        direct=columns["direct"] * unit,
        direct_se=columns["direct_variance"] ** 0.5 * unit,
        **summary(draws, columns["estimate"].to_numpy() * unit),
        sampling_variance=columns["sampling_variance"] * unit**2,
        regression=columns["regression"] * unit,
        shrinkage=np.nan,
        converged=columns["unconverged"] == 0,
    )
    if "uncontrolled" in columns:
        before = columns["uncontrolled"] * unit, columns["uncontrolled_variance"] ** 0.5 * unit
        cells["uncontrolled"], cells["uncontrolled_se"] = before
    status = np.select(
        [columns[name] == columns["members"] for name in ("controlled", "imputed")],
        ["controlled", "imputed"],
        status_by_direct(cells),
    )
    return Posterior(cells.assign(status=status), draws, measure)


def status_by_direct(totals: pd.DataFrame) -> np.ndarray:
    return np.select([totals["direct_se"] > 0, totals["direct"].notna()], ["sampled", "no_variance"], "total")


def _additive(cells: pd.DataFrame, scale: np.ndarray) -> pd.DataFrame:
    imputed = cells["status"] == "imputed"
    before = {}
    if "uncontrolled" in cells:
        before["uncontrolled"] = cells["uncontrolled"] * scale
        before["uncontrolled_variance"] = (cells["uncontrolled_se"] * scale) ** 2
    return pd.DataFrame(
        {
            **before,
            "members": 1.0,
            "n": cells["n"].mask(imputed & cells["n"].notna().any(), 0.0),
            "offset": cells["offset"],
            **{name: cells[name] * scale for name in ("direct", "estimate", "regression")},
            "direct_variance": (cells["direct_se"] * scale) ** 2,
            "sampling_variance": cells["sampling_variance"] * scale**2,
            "unconverged": ~cells["converged"].astype(bool),
            "imputed": imputed,
            "controlled": cells["status"] == "controlled",
        }
    )
