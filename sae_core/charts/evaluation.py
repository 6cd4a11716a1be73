"""How far each candidate of an evaluation lies behind the best."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sae_core.charts import parts, theme
from sae_core.study.evaluation.scores import BEST, CLOSE, WORSE

_COLOURS = {BEST: theme.CATEGORIES[0], CLOSE: theme.CATEGORIES[1], WORSE: theme.MUTED}
_LONGEST_NAME = 44


def gap_chart(rows: pd.DataFrame, title: str) -> go.Figure:
    """From `scores.in_order`. A bar runs down to the gap's lower limit."""
    rows, traces = rows.assign(place=np.arange(len(rows))), []
    for verdict, some in rows.groupby("verdict", sort=False):
        colour, gap = _COLOURS[str(verdict)], some["gap"]
        bars = parts.error_bars(gap, some["gap_lower"], gap, colour, 2)
        names = [theme.escape(name) for name in some["label"]]
        hover = {"text": names, "hovertemplate": "%{text}: %{x:.2f}<extra></extra>"}
        name = str(verdict).capitalize()
        traces.append(parts.points(gap, some["place"], name, {"color": colour}, error_x=bars, **hover))
    labels = parts.short_labels(rows["label"], _LONGEST_NAME)
    layout = {
        "xaxis": {"title": {"text": "Score minus the best score"}, "showgrid": True},
        "yaxis": parts.name_axis(labels, ticktext=labels, showgrid=False),
        "shapes": [parts.rule(x=0)],
    }
    subtitle = "A candidate whose bar reaches zero is too close to call"
    return theme.style(go.Figure(traces, layout), title, subtitle, height=150 + max(22 * len(rows), 160))
