"""Ranks with their intervals, and the chance that a rate is above a figure or another area's."""

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN, area_columns
from sae_core.estimates import CELL
from sae_core.measures import INTERVAL_QUANTILES
from sae_core.posterior.core import Posterior

Area = tuple[str, str]
_LEAST_RELIABILITY = 0.5
"""Below this, most of the variation in the true ranks is not in the ranking."""
RANKS = ["rank", "rank_lower", "rank_upper"]


def ranking(posterior: Posterior, level: str = DOMAIN, above: float | Area | None = None) -> pd.DataFrame:
    """One level's ranks, from the rates of one model, industry and period."""
    from scipy.stats import rankdata

    cells, rates, ranked = posterior.cells, posterior.draws, (posterior.cells["level"] == level).to_numpy()
    own, rate = rates[:, ranked], cells["estimate"].to_numpy(float)[ranked]
    place = rankdata(-rate, "min")
    # Areas that tie in a draw, as at zero, might have any of the places that they share.
    best, worst = rankdata(-own, "min", axis=1), rankdata(-own, "max", axis=1)
    lower = np.quantile(best, INTERVAL_QUANTILES[0], axis=0, method="lower")
    upper = np.quantile(worst, INTERVAL_QUANTILES[1], axis=0, method="higher")
    lower, upper = np.minimum(lower, place), np.maximum(upper, place)
    table = cells.loc[ranked, ["model", *CELL, *area_columns(cells)]].assign(
        rate=rate,
        **{name: pd.array(each, "Int64") for name, each in zip(RANKS, (place, lower, upper), strict=True)},
        out_of=len(place),
    )
    if isinstance(above, tuple):
        is_base = ((cells["level"] == above[0]) & (cells["domain"] == above[1])).to_numpy()
        chance = (own > rates[:, is_base]).mean(axis=0) if is_base.any() else np.nan
        table["probability_above"] = np.where(is_base[ranked], np.nan, chance)
    elif above is not None:
        table["probability_above"] = (own > above).mean(axis=0)
    table["reliability"] = _reliability(rankdata(-rate), (best + worst) / 2)
    table["mostly_noise"] = table["reliability"] < _LEAST_RELIABILITY
    table["converged"] = cells.loc[ranked, "converged"]
    return table.reset_index(drop=True)


def verdict(table: pd.DataFrame) -> str:
    """In plain words, how much the rankings of a table can be trusted."""
    shown = table.dropna(subset=["rank", "reliability"])
    rankings = shown.drop_duplicates(["model", "industry", "period"])
    if rankings.empty:
        return "The ranking cannot be assessed, because the areas are suppressed, or there is only one."
    noisy, span = (
        int(rankings["mostly_noise"].sum()),
        (shown["rank_upper"] - shown["rank_lower"] + 1).median(),
    )
    typical = f"A typical 90% interval covers {span:,.0f} of the {shown['out_of'].median():,.0f} places."
    if len(rankings) == 1:
        share = f"explains about {rankings['reliability'].iloc[0]:.0%} of the variation in the true ranks."
        return f"This ranking {'is mostly noise: it ' if noisy else ''}{share} {typical}"
    if not noisy:
        return f"Each ranking explains at least half of the variation in the true ranks. {typical}"
    return (
        f"{noisy:,} of the {len(rankings):,} rankings {'is' if noisy == 1 else 'are'} mostly noise, "
        f"explaining under half of the variation in the true ranks; `mostly_noise` marks them. {typical}"
    )


def _reliability(places: np.ndarray, drawn: np.ndarray) -> float:
    """The square of Spearman's correlation between the ranking and the true order, as the draws expect it."""
    count = len(places)
    if count == 1:
        return np.nan
    middle = (count + 1) / 2
    correlation = (places - middle) @ (drawn.mean(axis=0) - middle) / (count * (count**2 - 1) / 12)
    return max(correlation, 0) ** 2
