"""The geometry of a small chart of one series, to draw as SVG, which needs no script and prints."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

_MARGIN = 5


@dataclass(frozen=True)
class Sketch:
    width: int
    height: int
    line: str
    band: str
    dots: list[tuple[float, float]]
    """The direct estimates."""
    marked: float | None
    """Where a flagged period lies along the width."""
    levels: list[tuple[float, float]]
    """Round values, each with its height."""
    periods: list[tuple[str, float]]
    """The first period of some years, each with its place along the width."""


def sketch(series: pd.DataFrame, width: int, height: int, marked: str | None = None) -> Sketch | None:
    """One area's cells from zero upwards, broken at gaps. None where there is no series to draw."""
    top = series[["upper", "direct"]].max().max()
    if len(series) < 2 or not top > 0:
        return None
    steps = series["step"]
    series = series.set_index("step").reindex(range(steps.min(), steps.max() + 1))
    x = np.linspace(_MARGIN, width - _MARGIN, len(series)).round(1)

    def up(values: pd.Series | np.ndarray) -> np.ndarray:
        return (height - _MARGIN - np.asarray(values, float) / top * (height - 2 * _MARGIN)).round(1)

    estimate, lower, upper, direct = (up(series[name]) for name in ("estimate", "lower", "upper", "direct"))
    known = np.flatnonzero(np.isfinite(estimate))
    stretches = [at for at in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(at)]
    unit = 10 ** np.floor(np.log10(top / 2))
    unit *= next(factor for factor in (1, 2, 5, 10) if top / (unit * factor) < 5)
    levels = np.arange(0, top, unit)
    names = series["period"].fillna("").tolist()
    every = next(length for length in (1, 2, 4, 12, 24, 60, len(names)) if len(names) / length <= 7)
    return Sketch(
        width,
        height,
        line=" ".join(_path(x[at], estimate[at]) + "h0" for at in stretches),
        band=" ".join(
            _path(np.r_[x[at], x[at][::-1]], np.r_[upper[at], lower[at][::-1]]) + "Z" for at in stretches
        ),
        dots=[(across, high) for across, high in zip(x, direct, strict=True) if np.isfinite(high)],
        marked=x[names.index(marked)] if marked in names else None,
        levels=list(zip(levels, up(levels), strict=True)),
        periods=list(zip(names[::every], x[::every], strict=True)),
    )


def _path(x: np.ndarray, y: np.ndarray) -> str:
    return "M" + "L".join(f"{across},{high}" for across, high in zip(x, y, strict=True))
