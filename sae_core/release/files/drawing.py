"""Pages from templates, and the geometry of their charts. SVG needs no script, and prints."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sae_core.labels import capital
from sae_core.models.registry import get_model
from sae_core.release import palette
from sae_core.release.core import MASK, Release
from sae_core.release.files import method, tables
from sae_core.review.adequacy import Panel
from sae_core.review.cells import place
from sae_core.survey.wording import counted, listed

MOST_DOTS = 2000
_MARGIN = 5


def render(template: str, releases: Sequence[Release], **values: Any) -> str:
    """Jinja escapes every value. What all the items have in common is taken from the first."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        lstrip_blocks=True,
    )
    environment.filters.update(number=tables.number, capital=capital, counted=counted, listed=listed)
    environment.filters["records"] = lambda table: table.to_dict("records")
    first = releases[0]
    environment.globals.update(
        releases=releases, release=first, words=first.words, model=get_model(first.model), mask=MASK,
        palette=palette, method=method, tables=tables, place=place,
    )  # fmt: skip
    return environment.get_template(template).render(values)


class Plot(NamedTuple):
    width: int
    height: int
    paths: dict[str, str]
    """By their style, lowest first."""
    across: list[tuple[str, float]]
    up: list[tuple[str, float]]


class _Axis(NamedTuple):
    low: float
    high: float
    start: float
    end: float
    logged: bool = False

    def at(self, values: ArrayLike) -> np.ndarray:
        low, high, values = (
            np.log(one) if self.logged else one for one in (self.low, self.high, np.asarray(values, float))
        )
        return np.round(self.start + (values - low) / (high - low or 1) * (self.end - self.start), 1)

    def ticks(self, names: dict[int, str] | None = None) -> list[tuple[str, float]]:
        """At round values; or at some of the periods that are named."""
        if names:
            every = next(step for step in (1, 2, 4, 12, 24, 60, len(names)) if len(names) / step <= 5)
            return [(names[step], float(self.at(step))) for step in sorted(names)[::every]]
        if self.logged and self.high > 20 * self.low:
            powers = np.arange(np.ceil(np.log10(self.low)), np.log10(self.high))
            values = 10 ** powers[:: 1 + len(powers) // 5]
        else:
            extent = self.high - self.low or 1
            unit = 10 ** np.floor(np.log10(extent / 2))
            unit *= next(factor for factor in (1, 2, 5, 10) if extent / (unit * factor) < 5)
            values = np.arange(np.ceil(self.low / unit), self.high / unit + 1e-9) * unit
        return [(tables.number(value, ",.10g"), float(self.at(value))) for value in values]


def sketch(series: pd.DataFrame, from_zero: bool, width: int, height: int, marked: str = "") -> Plot | None:
    """One area's cells, broken at gaps. None where there is no series."""
    top = series[["upper", "direct"]].max().max()
    bottom = 0.0 if from_zero else series[["lower", "direct"]].min().min()
    if len(series) < 2 or not top > bottom:
        return None
    names = dict(zip(series["step"], series["period"], strict=True))
    across = _Axis(min(names), max(names), _MARGIN, width - _MARGIN)
    up = _Axis(bottom, top, height - _MARGIN, _MARGIN)
    known = series.dropna(subset="estimate")
    paths = {"band": "", "line": ""}
    for _, part in known.groupby((known["step"].diff() > 1).cumsum()):
        x = across.at(part["step"])
        paths["band"] += _path(np.r_[x, x[::-1]], up.at(np.r_[part["upper"], part["lower"][::-1]])) + "Z"
        paths["line"] += _path(x, up.at(part["estimate"])) + "h0"
    paths["dots"] = _dots(across.at(series["step"]), up.at(series["direct"]))
    paths["flagged"] = "".join(f"M{across.at(step)},0V{height}" for step in names if names[step] == marked)
    return Plot(width, height, paths, across.ticks(names), up.ticks())


def scatter(panel: Panel, width: int = 300, height: int = 200) -> Plot:
    x, y = panel.points["x"], panel.points["y"]
    limits = [(x.min(), x.max()), (min(y.min(), 0), max(y.max(), 0))]
    if panel.diagonal:
        limits = [(min(x.min(), y.min()), max(x.max(), y.max()))] * 2
    across = _Axis(*limits[0], _MARGIN, width - _MARGIN, panel.logged)
    up = _Axis(*limits[1], height - _MARGIN, _MARGIN)
    some = panel.some(MOST_DOTS)
    paths = {
        "cloud" if len(some) > 300 else "dots": _dots(across.at(some["x"]), up.at(some["y"])),
        "reference": _path(across.at(limits[0]), up.at(limits[1] if panel.diagonal else (0, 0))),
        "line": _path(across.at(panel.trend["x"]), up.at(panel.trend["y"])),
    }
    return Plot(width, height, paths, across.ticks(panel.periods), up.ticks())


def _path(x: np.ndarray, y: np.ndarray) -> str:
    return "M" + "L".join(f"{across},{up}" for across, up in zip(x, y, strict=True)) if len(x) else ""


def _dots(x: np.ndarray, y: np.ndarray) -> str:
    return "".join(f"M{across},{up}h0" for across, up in zip(x, y, strict=True) if np.isfinite(up))
