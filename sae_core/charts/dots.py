"""Estimates of one period as dots with their intervals, a row each."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sae_core.charts import parts, theme
from sae_core.charts.series import REFERENCES
from sae_core.measures import Scale, count_text

MOST_NAMED_ROWS = 60
_ROWS_IN_A_COLUMN = 26


def estimators_chart(
    cells: pd.DataFrame, focus: str, scale: Scale, title: str, *, references: Sequence[str] = ()
) -> go.Figure:
    """One area in one period: its direct estimate above each model's."""
    own = cells[cells["model"] == focus]
    names = ["Direct" if own["direct"].notna().any() else "Direct (none)"]
    traces = [_row(own, 0, scale, "direct", {"color": theme.DIRECT}, theme.DIRECT)]
    for model, row in cells.groupby("model", sort=False):
        imputed = (row["status"] == "imputed").any()
        colour = theme.model_colour(str(model))
        marker = parts.imputed_marker(str(model)) if imputed else {"color": colour}
        traces.append(_row(row, len(names), scale, "estimate", marker, colour))
        names.append(theme.model_label(str(model)) + (" (imputed)" if imputed else ""))
    for name in references:
        text = [scale.text(value) for value in own[name]]
        marker = {"color": theme.INK, "symbol": "square", "size": 9}
        traces.append(parts.points(own[name], [len(names)], "", marker, **_labelled(text)))
        names.append(REFERENCES[name])
    layout = {
        "xaxis": parts.value_axis(scale, showgrid=True, rangemode="normal"),
        "yaxis": parts.name_axis(names, showgrid=False, range=[len(names) - 0.5, -0.8]),
        "showlegend": False,
    }
    respondents = f"{count_text(own['n'].iloc[0])} respondents" if own["n"].notna().any() else ""
    subtitle = parts.listed(f"{scale.definition}, with 90% intervals", respondents)
    return theme.style(go.Figure(traces, layout), title, subtitle, height=130 + max(48 * len(names), 170))


def ranked_chart(
    cells: pd.DataFrame,
    scale: Scale,
    title: str,
    subtitle: str,
    *,
    column: str = "estimate",
    ascending: bool = False,
    room: int = 400,
    before: bool = False,
) -> go.Figure:
    """One model's areas, highest first. Estimates have intervals. Many areas make a curve, named on hover.

    `room` is the most pixels that the rows may take. With `before`, the column of that name is marked too.
    """
    cells = cells.dropna(subset=column).sort_values(column, ascending=ascending)
    named = len(cells) <= MOST_NAMED_ROWS
    count = 2 if named and len(cells) > _ROWS_IN_A_COLUMN else 1
    rows = max(-(-len(cells) // count), 1)
    longest = min(max(map(len, cells["domain"]), default=0), parts.LONGEST_LABEL)
    gap = 0.04 + 0.0066 * longest  # room for the second column's names
    font = {"size": 12 if 14 * rows <= room else 10}
    traces: list[parts.Trace] = []
    layout: parts.Trace = {"hovermode": "closest", "showlegend": before or "imputed" in set(cells["status"])}
    labels = parts.short_labels(cells["domain"]) if named else []
    for position in range(count):
        in_column = slice(position * rows, (position + 1) * rows)
        some = cells.iloc[in_column]
        panel = parts.panel_number(position)
        traces += [trace | parts.on_panel(panel) for trace in _ranked(some, column, scale, named)]
        if before:
            mark = {"symbol": "line-ns-open", "size": 11, "color": theme.INK}
            places = np.arange(len(some)) + (0 if named else 1)
            marks = parts.points(
                some["before"], places, "Before", mark, hoverinfo="skip", legendgroup="Before"
            )
            traces.append(marks | parts.on_panel(panel))
        x_axis = parts.column_axis(column, scale, showgrid=True, **({"matches": "x"} if position else {}))
        by_rank = {"title": {"text": "Rank"}, "autorange": "reversed", "tickformat": ",d", "showgrid": False}
        names = labels[in_column]
        by_name = parts.name_axis(names, ticktext=names, range=[rows - 0.4, -0.6], tickfont=font)
        layout |= parts.panel_axes(position, count, 1, x_axis, by_name if named else by_rank, (gap, 0))
    for name in ("Sampled", "Imputed", "Before"):
        for trace in [trace for trace in traces if trace["name"] == name and len(trace["x"])][1:]:
            trace["showlegend"] = False
    height = 110 + min(max(15 * rows, min(40 * rows, 360), 120) if named else 380, room)
    return theme.style(go.Figure(traces, layout), title, subtitle, height=height)


def _labelled(text: Sequence[str]) -> parts.Trace:
    return {
        "mode": "markers+text",
        "text": text,
        "textposition": "top center",
        "hoverinfo": "skip",
        "cliponaxis": False,
    }


def _row(
    cell: pd.DataFrame, y: int, scale: Scale, column: str, marker: parts.Trace, colour: str
) -> parts.Trace:
    prefix = "direct_" if column == "direct" else ""
    bars = parts.error_bars(cell[column], cell[f"{prefix}lower"], cell[f"{prefix}upper"], colour, 2.5)
    text = parts.interval_texts(cell, scale, column)
    return parts.points(cell[column], [y], "", marker | {"size": 12}, error_x=bars, **_labelled(text))


def _ranked(cells: pd.DataFrame, column: str, scale: Scale, named: bool) -> list[parts.Trace]:
    cells = cells.assign(rank=np.arange(len(cells)) + (0 if named else 1))
    traces = []
    for imputed, some in cells.groupby(cells["status"] == "imputed"):
        model = some["model"].iloc[0]
        colour = theme.model_colour(model)
        marker = parts.imputed_marker(model, 8) if imputed else {"color": colour}
        name = "Imputed" if imputed else "Sampled"
        dots = parts.points(some[column], some["rank"], name, marker, legendgroup=name)
        texts = parts.column_texts(some, column, scale)
        if column == "estimate":
            faded = theme.translucent(colour, 0.6 if named else 0.15)
            dots["error_x"] = parts.error_bars(
                some[column], some["lower"], some["upper"], faded, 1.6 if named else 1
            )
        traces.append(dots | parts.hover(some, {theme.model_label(model): texts}))
    return traces
