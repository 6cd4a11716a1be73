"""Moves amounts, in every draw, so that any sums of them meet their targets. It is calibration in the sense
of Deville and Särndal (1992), and the one mechanism behind controls, controlled rows and exact benchmarks.

Each sum has a multiplier λ. A cell's push u is its weight times the total of the λ of the sums that it is in.
A mean moves by u. A count is multiplied by u + √(1 + u²), and so are the odds of a share. That factor is like
raking's exp(u) for small moves, and always above zero, but a large move cannot make one cell explode.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from sae_core.errors import FitError
from sae_core.measures import COUNT, MEAN

_TOLERANCE = 1e-12
"""Of a sum's gap, relative to the sum. Where rounding stops it from getting there, _LOOSEST will do."""
_LOOSEST = 1e-8
_NEWTON_STEPS, _HALVINGS, _INNER_STEPS = 100, 40, 50
_VALUES_AT_ONCE = 100_000
"""Draws are solved in batches that stay in the processor's cache."""


def raked(
    kind: str,
    amounts: np.ndarray,
    sums: sparse.csr_array,
    targets: np.ndarray,
    weights: np.ndarray,
    wholes: np.ndarray,
) -> np.ndarray:
    """Amounts (cell, draw) moved so that `sums @ amounts` is `targets`, which is (sum, draw) or (sum, 1).

    No sum may follow from the others. A count at zero, or a share at zero or at its whole, cannot move.
    Raises FitError where the targets are out of reach.
    """
    targets = np.broadcast_to(targets, (sums.shape[0], amounts.shape[1]))
    weights, wholes = weights[:, None], wholes[:, None]
    typical = _moved(kind, amounts, np.zeros((1, 1)), wholes)[1].mean(axis=1, keepdims=True) * weights
    newton = _Newton(sums, typical)
    result, batch = np.empty(amounts.shape), max(32, _VALUES_AT_ONCE // len(amounts))
    for first in range(0, amounts.shape[1], batch):
        some = slice(first, first + batch)
        result[:, some] = _solved(kind, amounts[:, some].copy(), targets[:, some], weights, wholes, newton)
    return result


def _moved(kind: str, start: np.ndarray, push: np.ndarray, wholes: np.ndarray) -> tuple[np.ndarray, ...]:
    """The amounts after a push, and their slopes in it."""
    if kind == MEAN:
        return start + push, np.ones(start.shape)
    root = np.sqrt(1 + push * push)
    factor = root + np.abs(push)
    # The factor of −u is one over that of u. Taken so, it loses no digits.
    amounts = start * np.where(push < 0, 1 / factor, factor)
    if kind == COUNT:
        return amounts, amounts / root
    rest = wholes - start
    odds_base = rest + amounts
    amounts = wholes * (amounts / odds_base)
    return amounts, amounts * rest / (odds_base * root)


class _Newton:
    """Newton's direction for every draw at once, by conjugate gradients.

    A draw's equations are close to those of the mean draw, so one factorisation preconditions them all.
    """

    def __init__(self, sums: sparse.csr_array, typical: np.ndarray) -> None:
        from scipy.sparse.linalg import splu  # Most fits never need it, and it is slow to import.

        self.sums, self.spread = sums, sums.T.tocsr()
        self._diagonal = sums @ typical + np.finfo(float).tiny
        matrix = sums @ sparse.diags_array(typical[:, 0]) @ self.spread
        ridge = sparse.diags_array(1e-12 * self._diagonal[:, 0] + np.finfo(float).tiny)
        self._solve: Callable[[np.ndarray], np.ndarray] = splu(sparse.csc_array(matrix + ridge)).solve

    def direction(self, slopes: np.ndarray, gap: np.ndarray) -> np.ndarray:
        diagonal = self.sums @ slopes
        scale = np.sqrt(_ratio(self._diagonal, diagonal))
        step, left = np.zeros(gap.shape), gap.copy()
        search = scale * self._solve(scale * left)
        size = first = (left * search).sum(axis=0)
        for _ in range(_INNER_STEPS):
            effect = self.sums @ (slopes * (self.spread @ search))
            length = _ratio(size, (search * effect).sum(axis=0))
            step += length * search
            left -= length * effect
            guess = scale * self._solve(scale * left)
            size, before = (left * guess).sum(axis=0), size
            if np.all(size <= 1e-4 * first):
                break
            search = guess + _ratio(size, before) * search
        return step


@np.errstate(over="ignore", invalid="ignore")  # Targets out of reach end in infinities, and then in FitError.
def _solved(
    kind: str,
    start: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    wholes: np.ndarray,
    newton: _Newton,
) -> np.ndarray:
    sums, push, result = newton.sums, np.zeros(start.shape), np.empty(start.shape)
    amounts, slopes = _moved(kind, start, push, wholes)
    size = np.abs(targets) + sums @ np.abs(start) * (1.0 if kind == MEAN else 1e-3)
    gap, unsolved = targets - sums @ amounts, np.arange(start.shape[1])
    for _ in range(_NEWTON_STEPS):
        going = ~np.all(np.abs(gap) <= _TOLERANCE * size, axis=0)
        if going.mean() < 0.5:
            result[:, unsolved] = amounts
            if not going.any():
                return result
            unsolved, start, push, amounts, slopes, targets, size, gap = (
                np.ascontiguousarray(values[..., going])
                for values in (unsolved, start, push, amounts, slopes, targets, size, gap)
            )
        step = newton.direction(slopes * weights, gap)
        change, descent = weights * (newton.spread @ step), (step * gap).sum(axis=0)
        for _ in range(_HALVINGS):
            amounts, slopes = _moved(kind, start, push + change, wholes)
            gap = targets - sums @ amounts
            # The problem is convex, so a step has gone too far if it now points well backwards.
            too_far = ((step * gap).sum(axis=0) < -0.5 * descent) & np.any(
                np.abs(gap) > _LOOSEST * size, axis=0
            )
            if not too_far.any():
                break
            change[:, too_far] /= 2
        push += change
    if not np.all(np.abs(gap) <= _LOOSEST * size):
        raise FitError("the totals cannot all be met by figures that stay within their bounds.")
    result[:, unsolved] = amounts
    return result


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 1e-280, bottom, np.inf)
