"""Edits on the chart of a series: a cross where the input had the cell, with why, who and when."""

import textwrap

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sae_core.charts import parts, theme
from sae_core.estimates import CELL
from sae_core.measures import Scale
from sae_core.survey.editing.listing import in_force

_COLOUR = "#B3261E"
_MOST_LABELLED = 6


def clickable(figure: go.Figure) -> go.Figure:
    """A click selects the nearest trace's point, and a bare line has none, so lines get unseen markers."""
    figure.update_traces(
        {"mode": "lines+markers", "marker": {"opacity": 0}},
        selector=lambda trace: (
            trace.type == "scatter" and trace.mode == "lines" and trace.hoverinfo != "skip"
        ),
    )
    return figure.update_layout(dragmode="zoom")


def mark_edits(figure: go.Figure, cells: pd.DataFrame, edits: pd.DataFrame, scale: Scale) -> go.Figure:
    """`figure` is the series of `cells`. A figure that was far off is an arrow at the chart's edge."""
    own = cells.drop_duplicates(CELL)[[*CELL, "offset"]].merge(in_force(edits).drop(columns="offset"))
    if own.empty:
        return figure
    read = scale.convert(own["original_estimate"], own["original_offset"].fillna(own["offset"]))
    low, high = figure.layout.yaxis.range or (-np.inf, np.inf)
    margin = 0.03 * (high - low) if np.isfinite(high) else 0
    off = [read > high, read < low]
    y = np.select([*off, read.isna()], [high - margin, low + margin, max(low + margin, 0)], read)
    symbol = np.select(off, ["triangle-up", "triangle-down"], "x")
    said = [
        "<br>".join(map(theme.escape, textwrap.wrap(f"{summary} {signature}", 60, max_lines=8)))
        for summary, signature in zip(own["summary"], own["signature"], strict=True)
    ]
    days = parts.calendar(cells["period"])
    x = days[own["period"]].to_numpy()
    marks = parts.points(
        x, y, "Before its edit", {"color": _COLOUR, "size": 10, "symbol": symbol},
        hovertext=said, hovertemplate="%{hovertext}<extra></extra>", legendrank=7, cliponaxis=False,
    )  # fmt: skip
    if len(own) <= _MOST_LABELLED:
        sides = np.where(
            days.index.get_indexer(own["period"]) >= len(days) / 2, "middle left", "middle right"
        )
        labels = [f" was {scale.text(value)} " if np.isfinite(value) else " was blank " for value in read]
        marks |= {
            "showlegend": False,
            "mode": "markers+text",
            "text": labels,
            "textposition": sides,
            "textfont": {"color": _COLOUR},
        }
    return figure.add_trace(marks)
