"""Draws in about four bits each, for the example that ships with the product.

Log draws are coded a period at a time, as the part that the decoded period before does not predict. The
step is a fraction of that part's spread, so changes between months keep as much precision as levels do,
however strongly a model ties the months together. Rounding is dithered: its error is then uniform,
independent of the draws, and adds STEP² / 12 to their variance, which is 1.3%.
"""

from typing import NamedTuple

import numpy as np

STEP = 0.4


class Coded(NamedTuple):
    codes: np.ndarray
    """(period, area, draw) small integers, which compress well."""
    slope: np.ndarray
    """(period, area): the weight on the period before."""
    step: np.ndarray
    """(period, area)."""


def encode(draws: np.ndarray) -> Coded:
    """Code (period, area, draw) positive draws, all but their level."""
    logs = np.log(draws)
    logs -= logs.mean(axis=-1, keepdims=True)
    dither = _dither(draws.shape)
    coded = Coded(np.zeros(draws.shape, np.int8), *np.zeros((2, *draws.shape[:2]), np.float16))
    before = np.zeros(draws.shape[1:])
    for period, values in enumerate(logs):
        coded.slope[period] = _slope(values, before)
        rest = values - coded.slope[period, :, None] * before
        spread = rest.std(axis=-1)
        if period + 1 < len(logs):
            # This period's rounding is also in the change to the next, which may be far less uncertain.
            after = logs[period + 1]
            spread = np.clip(
                (after - _slope(after, values)[:, None] * values).std(axis=-1), spread / 12, spread
            )
        coded.step[period] = STEP * spread
        step = coded.step[period, :, None].astype(float)
        coded.codes[period] = np.clip(np.rint(rest / np.where(step, step, 1) + dither[period]), -127, 127)
        before = _decode_period(coded, period, before, dither)
    return coded


def decode(coded: Coded, means: np.ndarray) -> np.ndarray:
    """(period, area, draw) draws with exactly those (period, area) means."""
    dither = _dither(coded.codes.shape)
    logs = np.zeros(coded.codes.shape)
    before = np.zeros(logs.shape[1:])
    for period in range(len(logs)):
        logs[period] = before = _decode_period(coded, period, before, dither)
    draws = np.exp(logs)
    return draws * (means / draws.mean(axis=-1))[..., None]


def _slope(values: np.ndarray, before: np.ndarray) -> np.ndarray:
    power = (before**2).sum(axis=-1)
    return np.clip((values * before).sum(axis=-1) / np.where(power, power, 1), -50, 50)


def _decode_period(coded: Coded, period: int, before: np.ndarray, dither: np.ndarray) -> np.ndarray:
    rest = (coded.codes[period] - dither[period]) * coded.step[period, :, None]
    return coded.slope[period, :, None] * before + rest


def _dither(shape: tuple[int, ...]) -> np.ndarray:
    # NumPy promises never to change a bit generator's raw stream, unlike a Generator's.
    return np.random.PCG64(0).random_raw(shape) / 2.0**64 - 0.5
