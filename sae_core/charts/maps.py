"""What a map can be coloured by, and the map.

It is drawn on plain axes. Plotly's own maps fetch outlines from the internet, or need WebGL.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sae_core.charts import parts, theme
from sae_core.estimates import CELL, on_scale, with_cvs
from sae_core.measures import RATE, Measure, Scale, count_text
from sae_core.periods import Period
from sae_core.survey.shapes import Shapes

_NO_VALUE, _ELSEWHERE = "#CFCFCF", "#F7F5F0"


@dataclass(frozen=True)
class Quantity:
    """A column that `with_quantity` provides, and the scale that prints it."""

    column: str
    label: str
    heading: str
    definition: str
    scale: Scale
    caution: str = ""
    lag: int = 0


def quantities(measure: Measure, periods: Sequence[str]) -> dict[str, Quantity]:
    """Those that make sense for this measure over these periods, by name."""
    offered = {
        name: Quantity("estimate", scale.label, scale.label, scale.definition, scale)
        for name, scale in measure.scales.items()
        if scale.is_comparable
    }
    precision = parts.Precision.of(measure)
    definition = "Standard error" if measure.may_be_negative else "Coefficient of variation"
    offered[precision.column] = Quantity(
        precision.column,
        precision.heading,
        precision.column.upper(),
        f"{definition} of the modelled estimate",
        precision.scale,
    )
    offered["shrinkage"] = Quantity(
        "shrinkage", "Shrinkage", "Weight", "Shrinkage: the weight on the regression", RATE
    )
    if len(periods) > 1:
        offered["change"] = _change(measure, Period.of(periods[0]), 1)
        if 1 < (year := Period.of(periods[0]).per_year) < len(periods):
            offered["yearly-change"] = _change(measure, Period.of(periods[0]), year)
    return offered


def with_quantity(cells: pd.DataFrame, measure: Measure, quantity: Quantity) -> pd.DataFrame:
    """One model's cells of one industry, with the quantity's column."""
    cells = on_scale(
        with_cvs(cells, measure), quantity.scale if quantity.column == "estimate" else measure.scale
    )
    return with_change(cells, measure, quantity.lag) if quantity.lag else cells


def with_change(cells: pd.DataFrame, measure: Measure, lag: int) -> pd.DataFrame:
    """One model's cells, with a count's relative `change` over `lag` periods, or else the `difference`."""
    later = {period: Period.of(period).shifted(lag).label for period in cells["period"].unique()}
    earlier = cells[CELL].assign(period=cells["period"].map(later), earlier=cells["estimate"])
    joined = cells.merge(earlier, on=CELL, how="left")
    before = joined.pop("earlier")
    if measure.adds_up:
        return joined.assign(change=joined["estimate"] / before.where(before > 0) - 1)
    return joined.assign(difference=joined["estimate"] - before)


def class_breaks(values: pd.Series, *, diverging: bool = False) -> list[float]:
    """Round limits that part the values into classes of about equal size, or symmetrically about zero."""
    values = values.dropna()
    if values.empty:
        return []
    if diverging:
        sizes = sorted({float(f"{size:.1g}") for size in values.abs().quantile([0.2, 0.55, 0.85])} - {0})
        return [-size for size in sizes[::-1]] + sizes
    limits = values.quantile(np.linspace(0, 1, len(theme.SEQUENTIAL) + 1)[1:-1])
    # Means such as 101.2 and 101.9 need more than two figures to be told apart.
    for figures in range(2, 8):
        breaks = sorted({float(f"{limit:.{figures}g}") for limit in limits})
        if len(breaks) >= limits.nunique() - 1:
            break
    return [limit for limit in breaks if limit > values.min()]


def map_chart(
    cells: pd.DataFrame,
    quantity: Quantity,
    shapes: Shapes,
    breaks: Sequence[float],
    title: str,
    *,
    diverging: bool = False,
) -> go.Figure:
    """Domains coloured by a quantity. Imputed ones carry a diamond."""
    column = quantity.column
    cells = cells.assign(shape=cells["domain"].map(shapes.find(cells["domain"]))).dropna(subset="shape")
    cells = cells.astype({"shape": int})
    valued = cells.dropna(subset=column)
    classes = np.searchsorted(breaks, valued[column], side="right")
    edge = 0.7 if len(shapes.outlines) < 400 else 0.2

    def filled(positions: Sequence[int], name: str, colour: str) -> list[parts.Trace]:
        rings = [ring for position in positions for ring in shapes.outlines[position]]
        fill = {"fill": "toself", "fillcolor": colour, "name": name, "showlegend": False}
        swatch = {"symbol": "square", "size": 14, "color": colour, "line": {"color": theme.FAINT, "width": 1}}
        return [_path(rings, theme.FAINT, edge) | fill, parts.points([None], [None], name, swatch)]

    palette = theme.DIVERGING if diverging or quantity.lag else theme.SEQUENTIAL
    shades = np.linspace(0, len(palette) - 1, len(breaks) + 1) if breaks else [len(palette) // 2]
    traces: list[parts.Trace] = []
    for number, label in reversed(list(enumerate(_class_labels(breaks, quantity)))):
        traces += filled(list(valued["shape"][classes == number]), label, palette[round(shades[number])])
    if blank := sorted(set(cells["shape"]) - set(valued["shape"])):
        traces += filled(blank, "No figure", _NO_VALUE)
    if others := sorted(shapes.drawn_with(set(cells["shape"])) - set(cells["shape"])):
        traces += filled(others, "Not in the table", _ELSEWHERE)
    if shapes.borders:
        traces.append(_path(shapes.borders, theme.MUTED, 0.6) | {"showlegend": False})

    inner = [shapes.inner_points[position] for position in cells["shape"]]
    imputed = np.array(
        [at[0] for at, status in zip(inner, cells["status"], strict=True) if status == "imputed"]
    )
    if len(imputed):
        marker = parts.imputed_marker("") | {"line": {"color": theme.INK, "width": 1.2}}
        traces.append(parts.points(imputed[:, 0], imputed[:, 1], "Imputed", marker, hoverinfo="skip"))
    if inner:
        traces.append(_targets(cells, quantity, inner))

    hidden = {"visible": False, "constrain": "domain"}
    across, up = ({}, {}) if shapes.frame is None else ({"range": list(ends)} for ends in shapes.frame.T)
    layout = {
        "xaxis": hidden | across,
        "yaxis": hidden | up | {"scaleanchor": "x"},
        "hovermode": "closest",
        "hoverdistance": 14,
    }
    figure = theme.style(go.Figure(traces, layout), title, quantity.definition, height=520)
    legend = {"orientation": "v", "x": 1, "y": 0.04, "itemclick": False, "itemdoubleclick": False}
    return figure.update_layout(legend=legend | {"traceorder": "normal"}, margin_t=56)


def _change(measure: Measure, period: Period, lag: int) -> Quantity:
    noun = period.frequency if lag == 1 else "year"
    caution = f"A change needs an estimate a {noun} earlier"
    caution += ", and is not seasonally adjusted." if lag < period.per_year else "."
    definition = f"Change in the modelled {'count' if measure.adds_up else measure.noun} over the {noun}"
    column, scale = ("change", RATE) if measure.adds_up else ("difference", measure.scale)
    if scale.change_unit and not measure.adds_up:
        definition += ", in percentage points" if scale.is_percent else f",{scale.unit}"
    return Quantity(column, f"Change over the {noun}", "Change", definition, scale, caution, lag)


def _class_labels(breaks: Sequence[float], quantity: Quantity) -> list[str]:
    scale = quantity.scale
    unit = "%" if scale.is_percent and quantity.column != "difference" else ""
    texts = [f"{limit * (100 if scale.is_rate else 1):z,.10g}{unit}".replace("-", "−") for limit in breaks]
    if not texts:
        return ["All areas"]
    return [
        f"Under {texts[0]}",
        *(f"{low} to {high}" for low, high in pairwise(texts)),
        f"{texts[-1]} or more",
    ]


def _path(rings: Sequence[np.ndarray], colour: str, width: float) -> parts.Trace:
    gap = np.full((1, 2), np.nan)
    x, y = np.concatenate([piece for ring in rings for piece in (ring, gap)] or [gap]).astype(np.float32).T
    line = {"color": colour, "width": width, "simplify": False}
    return {"type": "scatter", "mode": "lines", "x": x, "y": y, "line": line, "hoverinfo": "skip"}


def _targets(cells: pd.DataFrame, quantity: Quantity, inner: list[np.ndarray]) -> parts.Trace:
    """Unseen points all over each area, since Plotly reports clicks on points but not on fills."""
    lines = {
        theme.model_label(cells["model"].iloc[0]): parts.column_texts(cells, quantity.column, quantity.scale),
        "Respondents": map(count_text, cells["n"]),
    }
    hover = parts.hover(cells, lines)
    counts = [len(each) for each in inner]
    x, y = np.concatenate(inner).astype(np.float32).T
    repeated = {name: np.repeat(hover[name], counts) for name in ("hovertext", "customdata")}
    unseen = {"mode": "markers", "marker": {"opacity": 0, "size": 2}, "showlegend": False}
    return {"type": "scatter", "x": x, "y": y} | unseen | hover | repeated
