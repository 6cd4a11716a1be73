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
from sae_core.charts.parts import period_noun
from sae_core.charts.shapes import Shapes
from sae_core.estimates import CELL, on_scale, with_cvs
from sae_core.measures import LEVEL, OPENINGS_RATE, RATE, Scale
from sae_core.periods import Period

_NO_VALUE = "#CFCFCF"


@dataclass(frozen=True)
class Quantity:
    """A column of fractions that `with_quantity` provides."""

    column: str
    label: str
    heading: str
    definition: str
    caution: str = ""
    scale: Scale = LEVEL
    lag: int = 0

    @property
    def is_change(self) -> bool:
        return self.lag > 0


def quantities(periods: Sequence[str]) -> dict[str, Quantity]:
    """Those that make sense over these periods, by name."""
    offered = {
        rate.name: Quantity("estimate", rate.label, "Rate", rate.definition, scale=rate)
        for rate in (RATE, OPENINGS_RATE)
    }
    offered["cv"] = Quantity("cv", "CV", "CV", "Coefficient of variation of the modelled estimate")
    offered["shrinkage"] = Quantity(
        "shrinkage", "Shrinkage", "Weight", "Shrinkage: the weight on the regression"
    )
    if len(periods) > 1:
        offered["change"] = _change(period_noun(periods[0]), 1)
        if 1 < (year := Period.of(periods[0]).per_year) < len(periods):
            offered["yearly-change"] = _change("year", year)
    return offered


def with_quantity(cells: pd.DataFrame, quantity: Quantity) -> pd.DataFrame:
    """One model's cells of one industry, with the quantity's column."""
    cells = on_scale(with_cvs(cells, quantity.scale.measure), quantity.scale)
    return with_change(cells, quantity.lag) if quantity.is_change else cells


def with_change(cells: pd.DataFrame, lag: int) -> pd.DataFrame:
    """One model's cells, with the relative `change` of the count over `lag` calendar periods."""
    later = {period: Period.of(period).shifted(lag).label for period in cells["period"].unique()}
    earlier = cells[CELL].assign(period=cells["period"].map(later), earlier=cells["estimate"])
    joined = cells.merge(earlier, on=CELL, how="left")
    earlier_count = joined.pop("earlier")
    return joined.assign(change=joined["estimate"] / earlier_count.where(earlier_count > 0) - 1)


def class_breaks(values: pd.Series, *, diverging: bool = False) -> list[float]:
    """Round limits that part the values into classes of about equal size, or symmetrically about zero."""
    values = values.dropna()
    if values.empty:
        return []
    if diverging:
        sizes = sorted({float(f"{size:.1g}") for size in values.abs().quantile([0.2, 0.55, 0.85])} - {0})
        return [-size for size in sizes[::-1]] + sizes
    limits = values.quantile(np.linspace(0, 1, len(theme.SEQUENTIAL) + 1)[1:-1])
    return sorted({limit for limit in (float(f"{limit:.2g}") for limit in limits) if limit > values.min()})


def map_chart(
    cells: pd.DataFrame,
    column: str,
    shapes: Shapes,
    breaks: Sequence[float],
    title: str,
    subtitle: str,
    *,
    diverging: bool = False,
) -> go.Figure:
    """Domains coloured by a column of fractions. Imputed ones carry a diamond."""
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

    palette = theme.DIVERGING if diverging else theme.SEQUENTIAL
    shades = np.linspace(0, len(palette) - 1, len(breaks) + 1) if breaks else [len(palette) // 2]
    traces: list[parts.Trace] = []
    for number, label in reversed(list(enumerate(_class_labels(breaks)))):
        traces += filled(list(valued["shape"][classes == number]), label, palette[round(shades[number])])
    if blank := sorted(set(range(len(shapes.outlines))) - set(valued["shape"])):
        traces += filled(blank, "No figure", _NO_VALUE)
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
        traces.append(_targets(cells, column, inner))

    hidden = {"visible": False, "constrain": "domain"}
    layout = {
        "xaxis": hidden,
        "yaxis": hidden | {"scaleanchor": "x"},
        "hovermode": "closest",
        "hoverdistance": 14,
    }
    figure = theme.style(go.Figure(traces, layout), title, subtitle, height=520)
    legend = {"orientation": "v", "x": 1, "y": 0.04, "itemclick": False, "itemdoubleclick": False}
    return figure.update_layout(legend=legend | {"traceorder": "normal"}, margin_t=56)


def _change(noun: str, lag: int) -> Quantity:
    caution = f"A change needs an estimate a {noun} earlier" + (
        "." if noun == "year" else ", and is not seasonally adjusted."
    )
    definition = f"Change in the modelled count over the {noun}"
    return Quantity("change", f"Change over the {noun}", "Change", definition, caution, lag=lag)


def _class_labels(breaks: Sequence[float]) -> list[str]:
    texts = [f"{100 * limit:,g}%".replace("-", "−") for limit in breaks]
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


def _targets(cells: pd.DataFrame, column: str, inner: list[np.ndarray]) -> parts.Trace:
    """Unseen points all over each area, since Plotly reports clicks on points but not on fills."""
    texts = (
        parts.interval_texts(cells, True) if column == "estimate" else map(parts.percent_text, cells[column])
    )
    lines = {
        theme.model_label(cells["model"].iloc[0]): texts,
        "Respondents": map(parts.count_text, cells["n"]),
    }
    hover = parts.hover(cells, lines)
    counts = [len(each) for each in inner]
    x, y = np.concatenate(inner).astype(np.float32).T
    repeated = {name: np.repeat(hover[name], counts) for name in ("hovertext", "customdata")}
    unseen = {"mode": "markers", "marker": {"opacity": 0, "size": 2}, "showlegend": False}
    return {"type": "scatter", "x": x, "y": y} | unseen | hover | repeated
