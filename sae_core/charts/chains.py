"""How the chains of one fit mixed."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sae_core.charts import parts, theme

_RANK_BINS = 10
# From Paul Tol's muted palette, so that no chain has the colour of a model.
_CHAIN_COLOURS = ("#332288", "#88CCEE", "#999933", "#882255", "#DDCC77", "#777777")


def rank_counts(draws: np.ndarray, bins: int = _RANK_BINS) -> np.ndarray:
    """How many of each chain's draws fall in each equal bin of the pooled ranks."""
    ranks = pd.Series(draws.ravel()).rank().to_numpy().reshape(draws.shape)
    return np.array([np.histogram(chain, bins, (0.5, draws.size + 0.5))[0] for chain in ranks])


def chains_chart(draws: np.ndarray, title: str) -> go.Figure:
    """The trace of one quantity's (chain, draw) array, beside its rank plot."""
    counts = rank_counts(draws)
    even = draws.shape[1] / _RANK_BINS
    middles = (np.arange(_RANK_BINS) + 0.5) / _RANK_BINS
    tallest = 1.15 * counts.max()
    traces: list[parts.Trace] = []
    shapes = []
    for chain, values in enumerate(draws):
        colour = _CHAIN_COLOURS[chain % len(_CHAIN_COLOURS)]
        name = f"Chain {chain + 1}"
        line = {"type": "scatter", "mode": "lines", "line": {"color": colour, "width": 1}, "opacity": 0.8}
        traces.append(line | {"x0": 1, "y": values, "name": name, "hovertemplate": "%{y:,.4r}"})
        bars: parts.Trace = {"type": "bar", "x": middles, "marker": {"color": colour}}
        bars |= {"y": counts[chain] / tallest, "base": -chain, "hoverinfo": "skip", "showlegend": False}
        traces.append(bars | parts.on_panel("2"))
        shapes.append(parts.rule("2", y=even / tallest - chain))
    layout = (
        parts.panel_axes(0, 2, 1, {"title": {"text": "Draw"}}, {}, (0.05, 0))
        | parts.panel_axes(
            1, 2, 1, parts.value_axis(True, "Rank among all draws"), {"visible": False}, (0.05, 0)
        )
        | {"shapes": shapes, "barmode": "overlay", "bargap": 0.06}
    )
    layout["annotations"] = [
        parts.panel_title("Trace: the chains should overlap, with no drift", ""),
        parts.panel_title("Ranks: each chain's bars should be about level", "2"),
    ]
    return theme.style(go.Figure(traces, layout), title, height=380, headroom=26)
