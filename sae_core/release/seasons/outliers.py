"""A regression that tells shocks from seasons, as X-13's does: fixed seasons, and ARIMA(0, 1, 1) errors.

Outliers of three shapes (one period, a lasting shift, a fading one) are added while any is significant.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

_SMOOTHINGS = (-0.3, 0.0, 0.3, 0.5, 0.7, 0.85, 1.0)
"""The moving-average coefficients tried: 0 is a random walk, and 1 is noise about a straight line."""
_OUTLIER_T = 3.8
"""About X-13's critical value for five to ten years of months."""
_MONTHLY_DECAY = 0.7
_MOST_OUTLIERS = 0.15
_MAD_TO_SD = 1.4826
_GREAT_SHOCK = 6.0
"""In standard deviations of the errors."""


class Screened(NamedTuple):
    cleaned: np.ndarray
    """The series less its trend and outliers, with its gaps filled."""
    chance: float
    """The p-value of the F test for seasons."""
    shaken: np.ndarray
    """The periods of a great shock and the quarter after it, whose course no simple shape follows."""


def screen(series: np.ndarray, per_year: int) -> Screened:
    """Of a series with gaps as NaN, and none at either end."""
    time, gaps = np.arange(len(series)), np.isnan(series)
    values = np.where(gaps, 0, series - np.nanmean(series))
    seasons = time[:, None] % per_year == np.arange(1, per_year)
    since = time[:, None] - time
    fading = (since >= 0) * _MONTHLY_DECAY ** (np.abs(since) * 12 / per_year)
    candidates = np.hstack([since == 0, since >= 0, fading])
    design = np.column_stack([seasons, time, (since == 0)[:, gaps]]).astype(float)
    room = int(_MOST_OUTLIERS * (len(series) - design.shape[1]))
    starts: list[int] = []
    while True:
        whiten = _likeliest_whitening(values, design)
        basis = np.linalg.qr(whiten @ design).Q
        residuals, shapes = (_beyond(basis, whiten @ each) for each in (values, candidates))
        spare = len(residuals) - design.shape[1]
        spread = _MAD_TO_SD * np.median(np.abs(residuals)) * np.sqrt(len(residuals) / spare)
        sizes = np.linalg.norm(shapes, axis=0)
        gains = np.abs(residuals @ shapes) / np.where(sizes > 1e-6, sizes, np.inf)
        if not room or gains.max() <= _OUTLIER_T * max(spread, 1e-9 * values.std()):
            break
        design, room = np.column_stack([design, candidates[:, gains.argmax()]]), room - 1
        starts.append(gains.argmax() % len(series))

    coefficients = np.linalg.lstsq(whiten @ design, whiten @ values)[0]
    left = max(residuals @ residuals, 1e-18 * values.var())
    unseasoned = _beyond(np.linalg.qr(whiten @ design[:, per_year - 1 :]).Q, whiten @ values)
    ratio = max(unseasoned @ unseasoned / left - 1, 0) * spare / (per_year - 1)
    great = np.abs(coefficients[len(coefficients) - len(starts) :]) > _GREAT_SHOCK * spread
    after = since[:, np.array(starts, dtype=int)[great]]
    return Screened(
        values - design[:, per_year - 1 :] @ coefficients[per_year - 1 :],
        special.fdtrc(per_year - 1, spare, ratio),
        ((after >= 0) & (after <= per_year // 4)).sum(axis=1) > 0,
    )


def _likeliest_whitening(values: np.ndarray, design: np.ndarray) -> np.ndarray:
    """By restricted likelihood, which allows for the many coefficients of a short series."""

    def deviance(smoothing: float) -> float:
        whiten, log_determinant = _whitening(len(values), smoothing)
        diagonal = np.abs(np.diag(np.linalg.qr(whiten @ np.column_stack([design, values]), "r")))
        logs = np.log(np.maximum(diagonal, 1e-150))
        return log_determinant + logs[:-1].sum() + (len(whiten) - design.shape[1]) * logs[-1]

    return _whitening(len(values), min(_SMOOTHINGS, key=deviance))[0]


@lru_cache(maxsize=4 * len(_SMOOTHINGS))
def _whitening(length: int, smoothing: float) -> tuple[np.ndarray, float]:
    """The matrix that turns such errors into independent ones, and half their log determinant."""
    covariances = np.r_[1 + smoothing**2, -smoothing, np.zeros(length - 3)]
    root = np.linalg.cholesky(linalg.toeplitz(covariances))
    differences = np.diff(np.eye(length), axis=0)
    return linalg.solve_triangular(root, differences, lower=True), np.log(np.diag(root)).sum()


def _beyond(basis: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return columns - basis @ (basis.T @ columns)
