"""How many respondents each domain has, and where it has none."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sae_core.charts import parts, theme
from sae_core.measures import count_text

MOST_DOMAINS = 26
"""As many as fit on a laptop's screen."""

_BANDS = {"1": 1, "2–4": 2, "5–9": 5, "10–29": 10, "30–99": 30, "100+": 100}
_BAND_COLOURS = (*theme.SEQUENTIAL[1:], "#08306B")
_MARKS = {
    "gap": ("to impute", "×", {"symbol": "x-thin", "line": {"color": theme.CATEGORIES[5], "width": 1.2}}),
    "absent": (
        "absent, not estimated",
        "–",
        {"symbol": "line-ew", "line": {"color": theme.INK, "width": 1.5}},
    ),
}


def coverage_chart(grid: pd.DataFrame, industry: str) -> go.Figure:
    """`grid` has domain, period, n and state (sampled, gap or absent). The thinnest domains come first."""
    sampled = grid["state"] == "sampled"
    thickness = grid["n"].fillna(1).where(sampled, 0).groupby(grid["domain"], sort=False).mean()
    domains = list(thickness.sort_values(kind="stable").index[:MOST_DOMAINS])
    shown = grid[grid["domain"].isin(domains)]
    shown = shown.assign(y=shown["domain"].map({name: row for row, name in enumerate(domains)}))

    if grid["period"].nunique() > 1:
        days = parts.calendar(shown["period"])
        shown = shown.assign(x=days[shown["period"]].to_numpy())
        traces, x_axis = _tiles(shown, days), parts.time_axis(days, showline=False)
    else:
        shown = shown.assign(x=0)
        traces = [_bars(shown[shown["state"] == "sampled"])]
        x_axis = {"title": {"text": "Respondents"}, "showgrid": True}
    for state, (name, _, marker) in _MARKS.items():
        if len(cells := shown[shown["state"] == state]):
            marks = parts.points(cells["x"], cells["y"], name, marker | {"size": 5, "opacity": 1})
            traces.append(marks | {"hovertext": _hover(cells), "hoverinfo": "text"})

    layout = {
        "xaxis": x_axis,
        "yaxis": parts.name_axis(domains, showgrid=False, tickfont={"size": 11}),
        "showlegend": False,
    }
    states = grid["state"].value_counts()
    key = [
        f"{sign} {name}: {states[state]:,}" for state, (name, sign, _) in _MARKS.items() if state in states
    ]
    subtitle = parts.listed(f"{sampled.sum():,} of {len(grid):,} cells have a direct estimate", *key)
    title = parts.listed("Respondents and gaps", industry)
    return theme.style(go.Figure(traces, layout), title, subtitle, height=120 + max(13 * len(domains), 150))


def _tiles(cells: pd.DataFrame, days: pd.Series) -> list[parts.Trace]:
    band = np.digitize(cells["n"], list(_BANDS.values())[1:]).astype(float)
    band = np.where(cells["state"] == "sampled", np.where(cells["n"].isna(), 1, band), np.nan)
    wide = cells.assign(band=band, text=_hover(cells)).pivot(index="y", columns="period")
    steps = np.linspace(0, 1, len(_BANDS) + 1)
    tiles = {
        "type": "heatmap",
        "x": days.to_numpy(),
        "z": wide["band"].reindex(columns=days.index).to_numpy(float),
        "hovertext": wide["text"].reindex(columns=days.index).fillna("").to_numpy(object),
        "hoverinfo": "text",
        "hoverongaps": False,
        "zmin": -0.5,
        "zmax": len(_BANDS) - 0.5,
        "colorscale": [
            [step, colour] for at, colour in enumerate(_BAND_COLOURS) for step in steps[at : at + 2]
        ],
        "showscale": bool(cells["n"].notna().any()),
        "colorbar": {
            "title": {"text": "Respondents", "font": {"size": 12}},
            "tickvals": list(range(len(_BANDS))),
            "ticktext": list(_BANDS),
            "thickness": 12,
            "lenmode": "pixels",
            "len": 170,
            "y": 1,
            "yanchor": "top",
            "outlinewidth": 0,
        },
        "xgap": 1,
        "ygap": 1,
    }
    return [tiles]


def _bars(cells: pd.DataFrame) -> parts.Trace:
    return {
        "type": "bar",
        "orientation": "h",
        "x": cells["n"],
        "y": cells["y"],
        "marker": {"color": theme.SEQUENTIAL[4]},
        "hovertext": _hover(cells),
        "hoverinfo": "text",
    }


def _hover(cells: pd.DataFrame) -> list[str]:
    return [
        f"<b>{theme.escape(domain)}</b> {period}<br>"
        + (_MARKS[state][0].capitalize() if state in _MARKS else f"Respondents: {count_text(n)}")
        for domain, period, state, n in cells[["domain", "period", "state", "n"]].itertuples(index=False)
    ]
