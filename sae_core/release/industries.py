"""An area's total over industries."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sae_core.estimates import CELL, by_period, where
from sae_core.measures import INTERVAL_QUANTILES, Measure

Draws = tuple[pd.DataFrame, np.ndarray]
"""Cells, and the draws of their counts with the axes (draw, cell)."""
_FIGURES = ("direct", "direct_se", "estimate", "se")


def across_industries(cells: pd.DataFrame, draws: Mapping[str, Draws], measure: Measure) -> pd.DataFrame:
    """One area's total over industries, from one model's cells of that area and each industry's draws.

    Rates and means are weighted by offset. Industries are fitted apart, so their draws are independent and
    may be summed in any pairing. A period that any industry lacks has no total.
    """
    counts = cells.groupby("period").size()
    cells = where(cells, period=list(counts.index[counts == len(draws)]))
    if cells.empty:
        return cells
    cells = cells.assign(**{name: measure.amount(cells[name], cells["offset"]) for name in _FIGURES})
    squared = cells.assign(direct_se=cells["direct_se"] ** 2, imputed_industries=cells["status"] == "imputed")
    additive = ["n", "offset", "direct", "direct_se", "estimate", "imputed_industries"]
    totals = by_period(squared).groupby("period", sort=False)[additive].sum(skipna=False)

    area = cells.iloc[0]
    shortest = min(len(theta) for _, theta in draws.values())
    summed = sum(
        _area_draws(own, thinned(theta, shortest), by_period(where(cells, industry=industry)))
        for industry, (own, theta) in draws.items()
    )
    totals["direct_se"], totals["se"] = np.sqrt(totals["direct_se"]), np.std(summed, axis=0, ddof=1)
    totals["lower"], totals["upper"] = np.quantile(summed, INTERVAL_QUANTILES, axis=0)
    offset = totals["offset"]
    totals = totals.assign(
        **{name: measure.value(totals[name], offset) for name in (*_FIGURES, "lower", "upper")}
    )
    return totals.reset_index().assign(
        model=area["model"],
        industries="; ".join(draws),
        level=area["level"],
        domain=area["domain"],
        lower=totals["lower"].clip(*measure.bounds(offset)).to_numpy(),
        upper=totals["upper"].clip(*measure.bounds(offset)).to_numpy(),
        status=np.where(totals["imputed_industries"] > 0, "imputed", "sampled"),
    )


def thinned(draws: np.ndarray, most: int) -> np.ndarray:
    """At most so many draws, evenly spaced."""
    kept = min(most, len(draws))
    return draws[np.arange(kept) * len(draws) // kept]


def _area_draws(cells: pd.DataFrame, draws: np.ndarray, area: pd.DataFrame) -> np.ndarray:
    """The draws of an area's rows, moved to their published mean and standard error.

    Thinning leaves the draws' own a little off, and exact benchmarking adds to the error alone.
    """
    columns = area[CELL].merge(cells[CELL].assign(column=np.arange(len(cells))))["column"]
    own = draws[:, columns.to_numpy()].astype(float)
    spread = own.std(axis=0, ddof=1)
    scores = (own - own.mean(axis=0)) / np.where(spread > 0, spread, np.inf)
    return area["estimate"].to_numpy() + area["se"].to_numpy() * scores
