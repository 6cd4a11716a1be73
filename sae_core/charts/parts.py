"""The pieces that charts are made from. Traces are plain dictionaries, which Plotly takes fastest."""

from collections.abc import Iterable, Mapping, Sequence
from math import gcd
from os.path import commonprefix
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sae_core.areas import labelled
from sae_core.charts.theme import DIRECT, INK, MUTED, escape, model_colour
from sae_core.measures import MISSING, RATE, Measure, Scale
from sae_core.periods import Frequency, Period

Trace = dict[str, Any]

_MOST_SVG_POINTS = 8000
LONGEST_LABEL = 32
_TIME_FORMATS = {Frequency.MONTH: "%b %Y", Frequency.QUARTER: "%Y Q%q", Frequency.YEAR: "%Y"}


class Precision(NamedTuple):
    """How the uncertainty of a measure's estimates is given: a column of `with_cvs`, and its name."""

    column: str
    label: str
    scale: Scale

    @classmethod
    def of(cls, measure: Measure) -> "Precision":
        return (
            cls("se", "standard error", measure.scale) if measure.may_be_negative else cls("cv", "CV", RATE)
        )

    @property
    def heading(self) -> str:
        return self.label[0].upper() + self.label[1:]


def interval_texts(cells: pd.DataFrame, scale: Scale, column: str = "estimate") -> list[str]:
    """Each cell's estimate or direct estimate, with its limits in brackets where it has them."""
    limits = ["lower", "upper"] if column == "estimate" else ["direct_lower", "direct_upper"]
    return [scale.interval_text(*figures) for figures in cells[[column, *limits]].itertuples(index=False)]


def column_texts(cells: pd.DataFrame, column: str, scale: Scale) -> list[str]:
    """A column as text: an estimate with its limits, a `difference` with its sign, or a plain figure."""
    if column == "estimate":
        return interval_texts(cells, scale)
    return [(scale.change_text if column == "difference" else scale.text)(value) for value in cells[column]]


def hover(cells: pd.DataFrame, lines: Mapping[str, Iterable[str]]) -> Trace:
    """Hover text that names each cell, and its label in the table, which a click reports.

    A line that no cell has a figure for is left out.
    """
    several = "industry" in cells and cells["industry"].nunique() > 1
    named = labelled(cells if several else cells.assign(industry=""))[
        ["domain", "industry", "period", "status"]
    ]
    headings = [
        f"<b>{escape(domain)}</b> {escape(listed(industry, period, status if status == 'imputed' else ''))}"
        for domain, industry, period, status in named.itertuples(index=False)
    ]
    given = {label: list(texts) for label, texts in lines.items()}
    details = [
        [f"{label}: {text}" for text in texts] for label, texts in given.items() if set(texts) != {MISSING}
    ]
    return {
        "hovertext": np.array(
            ["<br>".join(parts) for parts in zip(headings, *details, strict=True)], dtype=object
        ),
        "hoverinfo": "text",
        "customdata": cells.index.to_numpy(),
    }


def points(x: Any, y: Any, name: str, marker: Trace, **more: Any) -> Trace:
    """Markers that grow smaller and fainter as they crowd."""
    crowding = np.clip(np.log10(max(len(x), 1) / 60) / 1.7, 0, 1)
    sized = {"size": round(8 - 4 * crowding, 1), "opacity": round(0.95 - 0.5 * crowding, 2)} | marker
    kind = "scattergl" if len(x) > _MOST_SVG_POINTS else "scatter"
    return {"type": kind, "mode": "markers", "x": x, "y": y, "name": name, "marker": sized} | more


def direct_marker() -> Trace:
    return {"color": DIRECT, "symbol": "circle-open", "line": {"width": 1.3}}


def imputed_marker(model: str, size: int = 9) -> Trace:
    """A hollow diamond: the sign of an imputed cell on every page."""
    return {
        "symbol": "diamond",
        "size": size,
        "color": "white",
        "line": {"color": model_colour(model), "width": 1.8},
    }


def error_bars(
    value: pd.Series, lower: pd.Series, upper: pd.Series, colour: str, thickness: float = 1
) -> Trace:
    return {
        "array": (upper - value).to_numpy(),
        "arrayminus": (value - lower).to_numpy(),
        "color": colour,
        "thickness": thickness,
        "width": 0,
    }


def band(x: Any, lower: Any, upper: Any, colour: str, **more: Any) -> Trace:
    """The area between two lines, broken wherever they are."""
    known = np.flatnonzero(pd.notna(np.asarray(lower)))
    x, lower, upper = np.asarray(x, dtype=object), np.asarray(lower), np.asarray(upper)
    stretches = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
    return {
        "type": "scatter",
        "mode": "none",
        "x": [point for at in stretches for point in (*x[at], *x[at][::-1], None)],
        "y": np.concatenate([np.r_[upper[at], lower[at][::-1], np.nan] for at in stretches]),
        "fill": "toself",
        "fillcolor": colour,
        "hoverinfo": "skip",
    } | more


def value_axis(scale: Scale, title: str = "", **more: Any) -> Trace:
    """It starts at zero, unless zero means nothing special on this scale."""
    start = "normal" if scale.measure.may_be_negative else "tozero"
    return {"title": {"text": title}, "rangemode": start} | scale.ticks | more


def column_axis(column: str, scale: Scale, **more: Any) -> Trace:
    """The axis for `column_texts`. A `difference` of percentages is in points, and not in per cent."""
    axis = value_axis(scale, **more)
    return axis | {"ticksuffix": ""} if column == "difference" else axis


def log_axis(values: Any, title: str, **more: Any) -> Trace:
    """A logarithmic axis with a few round ticks, written short enough not to collide."""
    values = np.asarray(values, dtype=float)
    values = values[np.isfinite(values) & (values > 0)]
    logs = np.log10(values) if len(values) else np.zeros(1)
    span = np.ptp(logs)
    steps = (1,) if span > 2.8 else (1, 3) if span > 1.5 else (1, 2, 5) if span > 0.6 else range(1, 10)
    powers = range(int(np.floor(logs.min())), int(np.ceil(logs.max())) + 1)
    ticks = [step * 10.0**power for power in powers for step in steps]
    if 0 < span < 0.3:  # too narrow for whole multiples of a power of ten
        return {"type": "log", "title": {"text": title}, "nticks": 6, "tickformat": ",~r"} | more
    tick_format = "~s" if logs.max() >= 4 and logs.min() >= 0 else ",~r"
    return {"type": "log", "title": {"text": title}, "tickvals": ticks, "tickformat": tick_format} | more


def name_axis(names: Sequence[str], **more: Any) -> Trace:
    """An axis with names at 0, 1, 2 and on, from the top. As categories, codes would be read as numbers."""
    return {
        "tickvals": list(range(len(names))),
        "ticktext": short_labels(names),
        "range": [len(names) - 0.4, -0.6],
        "tickfont": {"color": INK},
        "ticklabelstandoff": 6,
    } | more


def short_labels(names: Iterable[str], longest: int = LONGEST_LABEL) -> list[str]:
    """Short labels that tell the names apart: those that start alike lose their middle, not their end."""
    names = list(names)
    labels = _told_apart(set(names), longest)
    if len(set(labels.values())) < len(labels):
        labels = {name: name for name in names}
    return [escape(labels[name]) for name in names]


def _told_apart(names: set[str], longest: int) -> dict[str, str]:
    alike: dict[str, set[str]] = {}
    for name in names:
        alike.setdefault(_cut(name, longest), set()).add(name)
    labels = {}
    for label, group in alike.items():
        if len(group) == 1:
            labels[group.pop()] = label
            continue
        shared, room = commonprefix(list(group)), max(longest * 2 // 3, 4)  # noqa: RUF071
        # From the start of the word in which they first differ, if that leaves room for the difference.
        start = max(shared.rfind(" ") + 1, len(shared) - room // 2)
        ends = _told_apart({name[start:] for name in group}, room)
        labels |= {name: f"{shared[: longest // 3 - 1]}…{ends[name[start:]]}" for name in group}
    return labels


def _cut(name: str, longest: int) -> str:
    return name if len(name) <= longest else name[: longest - 1] + "…"


def calendar(periods: Iterable[str]) -> pd.Series:
    """The place on a `time_axis` of every period from the earliest to the latest, so that gaps stay gaps."""
    known = sorted(map(Period.of, set(periods)), key=lambda period: period.step)
    steps = [period.step - known[0].step for period in known]
    # Spans of five years may start a year apart, or five.
    stride = gcd(*steps) or 1 if known[0].frequency == Frequency.SPAN else 1
    every = {step: known[0].shifted(step) for step in range(0, steps[-1], stride)}
    every |= zip(steps, known, strict=True)
    dated = known[0].frequency in _TIME_FORMATS
    return pd.Series(
        {each.label: str(each.start) if dated else each.label for _, each in sorted(every.items())}
    )


def time_axis(days: pd.Series, most_ticks: int = 11, **more: Any) -> Trace:
    """The axis for a `calendar`."""
    frequency = Period.of(days.index[0]).frequency
    if frequency not in _TIME_FORMATS:
        named = {"type": "category", "categoryarray": list(days), "range": [-0.6, len(days) - 0.4]}
        return named | {"dtick": -(-2 * len(days) // most_ticks)} | more
    months, period_format = 12 // frequency.per_year, _TIME_FORMATS[frequency]
    steps = (1, 2, 3, 6, 12, 24, 60, 120, 600)
    step = next((s for s in steps if s % months == 0 and len(days) * months / s <= most_ticks), steps[-1])
    if step == 6 and len(days) * months >= 48:
        step = 12
    margin = pd.Timedelta(days=22 * months)
    return {
        "type": "date",
        "tick0": "2000-01-01",
        "dtick": f"M{step}",
        "tickformat": "%Y" if step >= 12 else period_format,
        "hoverformat": period_format,
        "range": [str(pd.Timestamp(days.iloc[0]) - margin), str(pd.Timestamp(days.iloc[-1]) + margin)],
    } | more


def panel_title(text: str, panel: str) -> Trace:
    """A heading over a panel, whose axes are numbered `panel`. The text is already escaped."""
    return {
        "text": text,
        "font": {"size": 13, "weight": 600},
        "showarrow": False,
        "xref": f"x{panel} domain",
        "yref": f"y{panel} domain",
        "x": 0,
        "y": 1,
        "xanchor": "left",
        "yanchor": "bottom",
    }


def panel_number(position: int) -> str:
    """How Plotly numbers the axes of the panel at a position from 0."""
    return str(position + 1) if position else ""


def on_panel(panel: str) -> Trace:
    return {"xaxis": f"x{panel}", "yaxis": f"y{panel}"}


def panel_axes(position: int, columns: int, rows: int, x: Trace, y: Trace, gap: tuple[float, float]) -> Trace:
    """The layout of one panel in a grid filled by rows. `gap` is the share of the figure between panels."""
    row, column = divmod(position, columns)
    width, height = (1 + gap[0]) / columns, (1 + gap[1]) / rows
    across = np.clip([column * width, (column + 1) * width - gap[0]], 0, 1)
    up = np.clip([1 - (row + 1) * height + gap[1], 1 - row * height], 0, 1)
    panel = panel_number(position)
    return {
        f"xaxis{panel}": x | {"domain": list(across), "anchor": f"y{panel}"},
        f"yaxis{panel}": y | {"domain": list(up), "anchor": f"x{panel}"},
    }


def rule(panel: str = "", *, x: float | str | None = None, y: float | None = None, label: str = "") -> Trace:
    """A dotted line across a panel."""
    place: Trace
    if x is not None:
        place = {"xref": f"x{panel}", "x0": x, "x1": x, "yref": f"y{panel} domain", "y0": 0, "y1": 1}
    else:
        place = {"yref": f"y{panel}", "y0": y, "y1": y, "xref": f"x{panel} domain", "x0": 0, "x1": 1}
    text = {
        "text": label,
        "textposition": "end",
        "textangle": 0,
        "xanchor": "right",
        "yanchor": "top",
        "font": {"size": 12, "color": MUTED},
    }
    return {"type": "line", "line": {"color": MUTED, "width": 1, "dash": "dot"}, "label": text} | place


def diagonal(values: np.ndarray) -> Trace:
    """A dotted line on which x and y are equal, over the span of the values."""
    ends = [np.nanmin(values), np.nanmax(values)] if np.isfinite(values).any() else []
    line = {"mode": "lines", "line": {"color": MUTED, "width": 1, "dash": "dot"}}
    return {"type": "scatter", "x": ends, "y": ends, "hoverinfo": "skip", "showlegend": False} | line


def listed(*parts: str) -> str:
    """The parts of a title that are not empty."""
    return " · ".join(part for part in parts if part)


def period_noun(period: str) -> str:
    """What one period is called: month, quarter, year, wave or period."""
    return Period.of(period).frequency.value if period else "period"
