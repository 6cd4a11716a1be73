"""The seasons of one series by STL (Cleveland, Cleveland, McRae and Terpenning, 1990).

STL alone takes a shock such as April 2020 partly for a season, even with its robust weights, and has no test.
So, as in X-13, a regression comes first. It removes the outliers, fills the gaps, and tests the seasons.
"""

import numpy as np
from scipy import special

from sae_core.release.seasons.outliers import screen

_TEST_LEVEL = 0.01
_SEASONAL_YEARS = 7


def seasonal_effects(series: np.ndarray, per_year: int, *, logs: bool) -> np.ndarray | None:
    """What each period's season adds to a series with gaps as NaN, or None if it has no seasons.

    With `logs` the series and its effects are logarithms, and the factors average 1 over a year.
    """
    from statsmodels.tsa.seasonal import STL

    cleaned, chance, _ = screen(series, per_year)
    if min(chance, _qs_chance(cleaned, per_year)) >= _TEST_LEVEL:
        return None
    # Robust weights on top of that would hold back seasons that change, and leave some in.
    effects = STL(cleaned, per_year, seasonal=_SEASONAL_YEARS, seasonal_deg=0).fit().seasonal
    if not logs:
        return effects
    years = np.convolve(np.exp(effects), np.full(per_year, 1 / per_year), "valid")
    return effects - np.log(np.pad(years, (per_year // 2, per_year // 2 - 1), "edge"))


def _qs_chance(series: np.ndarray, per_year: int) -> float:
    """The p-value of X-13's QS test: whether changes are like those of one and two years before."""
    changes = np.diff(series) - np.diff(series).mean()
    count, lags = len(changes), np.array([per_year, 2 * per_year])
    products = np.array([changes[lag:] @ changes[:-lag] for lag in lags])
    if products[0] <= 0:
        return 1.0
    correlations = np.maximum(products / (changes @ changes), 0)
    return special.chdtrc(2, count * (count + 2) * (correlations**2 / (count - lags)).sum())
