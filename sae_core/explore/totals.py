"""Sums of estimates: over industries, and over the parts of an aggregate."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sae_core.explore.cells import members, where

Draws = tuple[pd.DataFrame, np.ndarray]
"""Cells, and the draws of their counts with the axes (draw, cell)."""


def across_industries(cells: pd.DataFrame, draws: Mapping[str, Draws]) -> pd.DataFrame:
    """One area's total over industries, from one model's cells of that area and each industry's draws.

    Industries are fitted apart, so their draws are independent and may be summed in any pairing. The estimate is
    the sum of the published ones. A period that any industry lacks has no total.
    """
    counts = cells.groupby("period").size()
    cells = where(cells, period=list(counts.index[counts == len(draws)]))
    if cells.empty:
        return cells
    squared = cells.assign(direct_se=cells["direct_se"] ** 2, imputed_industries=cells["status"] == "imputed")
    additive = ["n", "offset", "direct", "direct_se", "estimate", "imputed_industries"]
    totals = squared.groupby("period")[additive].sum(skipna=False)

    area = cells.iloc[0]
    parts = [_area_draws(*each, area["level"], area["domain"], totals.index) for each in draws.values()]
    shortest = min(len(part) for part in parts)
    summed = np.sum([part[_evenly(len(part), shortest)] for part in parts], axis=0, dtype=float)
    # Stored draws may be thinned, which moves their mean a little from the published one.
    summed += totals["estimate"].to_numpy() - summed.mean(axis=0)
    lower, upper = np.quantile(summed, [0.05, 0.95], axis=0)
    return totals.reset_index().assign(
        model=area["model"],
        industries="; ".join(draws),
        level=area["level"],
        domain=area["domain"],
        direct_se=np.sqrt(totals["direct_se"].to_numpy()),
        se=summed.std(axis=0, ddof=1),
        lower=lower.clip(min=0),
        upper=upper,
        status=np.where(totals["imputed_industries"] > 0, "imputed", "sampled"),
    )


def thinned(draws: np.ndarray, most: int) -> np.ndarray:
    """At most so many draws, evenly spaced."""
    return draws[_evenly(len(draws), min(most, len(draws)))]


def aggregates_against_direct(cells: pd.DataFrame) -> pd.DataFrame:
    """One model's regions and nation, each with the sum of its parts and its distance from the direct estimate."""
    by_region = where(cells, level="domain").groupby(["period", "region"])["estimate"].sum()
    by_nation = members(cells, "nation", "").groupby("period")["estimate"].sum()
    regions, nation = where(cells, level="region"), where(cells, level="nation")
    regions["sum_of_parts"] = by_region.reindex(
        pd.MultiIndex.from_frame(regions[["period", "domain"]])
    ).to_numpy()
    nation["sum_of_parts"] = by_nation.reindex(nation["period"]).to_numpy()
    table = pd.concat([nation, regions], ignore_index=True)
    gap = table["estimate"] - table["direct"]
    return table.assign(
        gap=gap / table["direct"].where(table["direct"] > 0),
        gap_in_se=gap / table["direct_se"].where(table["direct_se"] > 0),
    )


def _area_draws(
    cells: pd.DataFrame, draws: np.ndarray, level: str, name: str, periods: pd.Index
) -> np.ndarray:
    own = np.flatnonzero((cells["level"] == level) & (cells["domain"] == name))
    columns = pd.Series(own, index=cells["period"].iloc[own])
    return draws[:, columns[periods].to_numpy()]


def _evenly(length: int, count: int) -> np.ndarray:
    return np.arange(count) * length // count
