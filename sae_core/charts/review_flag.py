"""The chart beside a flag: its series, or where there is one period its estimates, with the cell marked."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from sae_core.charts import parts, theme
from sae_core.charts.dots import estimators_chart
from sae_core.charts.series import series_chart
from sae_core.explore.measures import LEVEL, RATE, on_scale


def flag_chart(series: pd.DataFrame, flag: Mapping[Any, Any], height: int) -> go.Figure:
    """A wrong offset leaves the counts as they were, so that flag is drawn as rates."""
    measure = RATE if flag["flag"] == "suspect_offset" else LEVEL
    cells, title = on_scale(series, measure), parts.listed(flag["domain"], flag["industry"])
    if len(series) == 1:
        return estimators_chart(cells, flag["model"], measure, title)
    figure = series_chart(cells, flag["model"], measure, title, height=height)
    day = parts.calendar(series["period"])[flag["period"]]
    line = {"color": theme.INK, "width": 1, "dash": "dot"}
    return figure.add_shape(type="line", x0=day, x1=day, yref="paper", y0=0, y1=1, line=line, layer="below")
