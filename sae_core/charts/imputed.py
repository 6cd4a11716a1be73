"""Where the imputed cells are, and how uncertain."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sae_core.charts import parts, theme


def imputed_heat_map(cells: pd.DataFrame, domains: Sequence[str], title: str, subtitle: str) -> go.Figure:
    """A row for each of `domains` and a column for each period. Imputed cells are shaded by their `cv`."""
    days = parts.calendar(cells["period"])
    cells = cells[cells["domain"].isin(domains)]
    imputed = cells[cells["status"] == "imputed"]

    def grid(rows: pd.DataFrame, column: str) -> np.ndarray:
        wide = rows.pivot(index="domain", columns="period", values=column)
        return wide.reindex(index=domains, columns=days.index).to_numpy(dtype=float)

    tiles = {"type": "heatmap", "x": days.to_numpy(), "xgap": 1, "ygap": 1, "hoverinfo": "skip"}
    scale = {"title": {"text": "CV"}, "tickformat": ".0%", "thickness": 12, "len": 0.7, "outlinewidth": 0}
    rows = imputed["domain"].map({name: row for row, name in enumerate(domains)})
    details = {"Estimate": parts.interval_texts(imputed, False), "CV": map(parts.percent_text, imputed["cv"])}
    traces = [
        tiles
        | {"z": grid(cells.assign(present=1), "present"), "colorscale": ["#EEF1F4"] * 2, "showscale": False},
        tiles
        | {"z": grid(imputed, "cv"), "colorscale": [*theme.SEQUENTIAL[2:], "#08306B"], "colorbar": scale},
        # A heat map reports no clicks, so unseen points lie over it.
        parts.points(days[imputed["period"]].to_numpy(), rows, "", {"opacity": 0})
        | parts.hover(imputed, details),
    ]
    layout = {
        "xaxis": parts.time_axis(days),
        "yaxis": parts.name_axis(domains, showgrid=False, tickfont={"size": 12}),
        "showlegend": False,
        "hovermode": "closest",
    }
    height = 100 + max(15 * len(domains), min(30 * len(domains), 330), 110)
    return theme.style(go.Figure(traces, layout), title, subtitle, height=height)
