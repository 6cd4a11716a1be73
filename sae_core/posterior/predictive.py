"""Direct estimates given their true values: the working likelihood that ArviZ is handed.

It has a fit's own mean θ and sampling variance σ², draw by draw. It is normal, or else a Poisson number of
exponential amounts, which is never negative, often zero in a thin sample, and near normal in a large one.
"""

import numpy as np
from scipy import special

_MOST_EVENTS = 1e18
"""NumPy draws no larger count."""


def normal(
    y: np.ndarray, theta: np.ndarray, variance: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The log density of y, and a new direct estimate, for each draw and cell."""
    return -((y - theta) ** 2 / variance + np.log(2 * np.pi * variance)) / 2, rng.normal(theta, variance**0.5)


def compound_poisson(
    y: np.ndarray, theta: np.ndarray, variance: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The same for Tweedie's distribution of power 1.5. At zero the density is a probability."""
    theta = np.maximum(theta, 1e-6 * variance**0.5)
    events = np.minimum(2 * theta**2 / variance, _MOST_EVENTS)
    amount = theta / events
    units = np.where(y > 0, y, 1) / amount
    bessel = special.i1e(2 * np.sqrt(events * units))
    positive = np.log(bessel * np.sqrt(events / units) / amount) - (np.sqrt(events) - np.sqrt(units)) ** 2
    return np.where(y > 0, positive, -events), rng.gamma(rng.poisson(events), amount)
