"""A flagged cell in its series; and differences, filled where significant and hollow where not."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sae_core.areas import area_label, labelled
from sae_core.charts import parts, theme
from sae_core.charts.dots import MOST_NAMED_ROWS, estimators_chart
from sae_core.charts.edit_marks import mark_edits
from sae_core.charts.series import series_chart
from sae_core.estimates import on_scale
from sae_core.measures import RATE, Measure, Scale

_ROWS_IN_A_COLUMN = 28


def steps_chart(steps: pd.DataFrame, scale: Scale, title: str) -> go.Figure:
    """The way from a direct estimate to the model's: a point for each, and a bar for each step between."""
    model, figure, at = steps["model"].iloc[0], steps["figure"].to_numpy(), np.arange(len(steps))
    digits, amounts = scale.decimals(figure, steps["amount"].abs()), steps["amount"].to_numpy()[1:-1]
    ends = {"color": [theme.DIRECT, theme.model_colour(model)], "size": 14}
    labelled_ends = {"mode": "markers+text", "text": [scale.text(value, digits) for value in figure[[0, -1]]]}
    bars = {
        "type": "bar", "orientation": "h", "y": at[1:-1], "x": amounts, "base": figure[:-2], "width": 0.55,
        "marker": {"color": np.where(amounts < 0, theme.DIVERGING[1], theme.DIVERGING[-2])},
        "text": [scale.change_text(amount, digits) for amount in amounts], "textposition": "outside",
        "hovertext": steps["meaning"].iloc[1:-1], "hoverinfo": "text", "cliponaxis": False,
    }  # fmt: skip
    way = {"type": "scatter", "mode": "lines", "x": figure, "y": at, "hoverinfo": "skip"}
    traces = [
        way | {"line": {"shape": "vh", "color": theme.FAINT, "width": 1}},
        bars,
        parts.points(
            figure[[0, -1]],
            at[[0, -1]],
            "",
            ends,
            textposition=["top center", "bottom center"],
            hoverinfo="skip",
        )
        | labelled_ends,
    ]
    room = 0.15 * (np.ptp(figure) or abs(figure[0]) or 1)
    layout = {
        "xaxis": parts.value_axis(scale, showgrid=True, range=[figure.min() - room, figure.max() + room]),
        "yaxis": parts.name_axis(list(steps["step"].str.capitalize()), range=[len(steps) - 0.2, -0.8]),
        "showlegend": False,
    }
    return theme.style(go.Figure(traces, layout), title, scale.definition, height=150 + 42 * len(steps))


def flag_chart(
    series: pd.DataFrame,
    flag: Mapping[Any, Any],
    measure: Measure,
    height: int,
    edits: pd.DataFrame | None = None,
) -> go.Figure:
    """A wrong offset leaves the counts as they were, so that flag is drawn as rates."""
    scale = measure.rate_scale if flag["flag"] in ("suspect_offset", "outside") else measure.scale
    cells, title = (
        on_scale(series, scale),
        parts.listed(area_label(flag["level"], flag["domain"]), flag["industry"]),
    )
    if len(series) == 1:
        return estimators_chart(cells, flag["model"], scale, title)
    figure = series_chart(cells, flag["model"], scale, title, height=height)
    figure = figure if edits is None else mark_edits(figure, cells, edits, scale)
    day = parts.calendar(series["period"])[flag["period"]]
    line = {"color": theme.INK, "width": 1, "dash": "dot"}
    return figure.add_shape(type="line", x0=day, x1=day, yref="paper", y0=0, y1=1, line=line, layer="below")


def before_chart(series: pd.DataFrame, edits: pd.DataFrame, measure: Measure, height: int) -> go.Figure:
    """One area's estimates, beside those that the run before gave: the column `earlier`."""
    scale, first = measure.scale, series.iloc[0]
    cells, title = on_scale(series, scale), parts.listed(first["domain"], first["industry"])
    if len(series) == 1:
        return estimators_chart(cells, first["model"], scale, title, references=["earlier"])
    figure = series_chart(
        cells.assign(n=np.nan), first["model"], scale, title, references=["earlier"], height=height
    )
    return mark_edits(figure, cells, edits, scale)


def across_areas_chart(table: pd.DataFrame, title: str, subtitle: str, scale: Scale) -> go.Figure:
    """One period's differences, highest first. Counts are drawn as shares of their base, to share an axis."""
    drawn = table.assign(
        factor=1.0 if scale.is_comparable else 1 / table["base"].where(table["base"] > 0)
    ).dropna(subset="factor")
    drawn = drawn.loc[(drawn["difference"] * drawn["factor"]).sort_values(ascending=False).index]
    named = len(drawn) <= MOST_NAMED_ROWS
    count = 2 if named and len(drawn) > _ROWS_IN_A_COLUMN else 1
    rows = max(-(-len(drawn) // count), 1)
    # A long interval may run off the side, rather than squeeze all the dots together.
    low = min(
        (drawn["difference"] * drawn["factor"]).min(), (drawn["lower"] * drawn["factor"]).quantile(0.15), 0
    )
    high = max(
        (drawn["difference"] * drawn["factor"]).max(), (drawn["upper"] * drawn["factor"]).quantile(0.85), 0
    )
    extent = [low - 0.15 * (high - low), high + 0.15 * (high - low)]
    axis = parts.column_axis("difference", scale) if scale.is_comparable else parts.value_axis(RATE)
    traces: list[parts.Trace] = []
    layout: dict[str, Any] = {"hovermode": "closest", "shapes": []}
    for position in range(count):
        some, panel = drawn.iloc[position * rows : (position + 1) * rows], parts.panel_number(position)
        for trace in _dots(some, np.arange(len(some)) + (not named), "x", scale):
            new = trace["name"] not in [earlier["name"] for earlier in traces]
            traces.append(trace | parts.on_panel(panel) | {"showlegend": new})
        across = axis | dict(showgrid=True, range=extent, **({"matches": "x"} if position else {}))
        down = parts.name_axis(
            list(labelled(some)["domain"]), range=[rows - 0.4, -0.6], tickfont={"size": 11}, showgrid=False
        )
        down = down if named else {"title": {"text": "Rank"}, "autorange": "reversed", "tickformat": ",d"}
        layout |= parts.panel_axes(position, count, 1, across, down, (0.17, 0))
        layout["shapes"].append(parts.rule(panel, x=0))
    height = 110 + max(13.5 * rows, min(36 * rows, 360), 120) if named else 470
    return theme.style(go.Figure(traces, layout), title, subtitle, height=int(height))


def over_time_chart(table: pd.DataFrame, title: str, subtitle: str, scale: Scale) -> go.Figure:
    """One area's differences, period by period."""
    days = parts.calendar(table["period"])
    traces = _dots(table.assign(factor=1.0), days[table["period"]].to_numpy(), "y", scale)
    layout = {
        "xaxis": parts.time_axis(days),
        "yaxis": parts.column_axis("difference", scale),
        "shapes": [parts.rule(y=0)],
        "showlegend": True,
    }
    return theme.style(go.Figure(traces, layout), title, subtitle, height=420)


def _dots(
    table: pd.DataFrame, places: Sequence[Any] | np.ndarray, axis: str, scale: Scale
) -> list[parts.Trace]:
    traces, decimals = [], scale.decimals(table["value"], table["se"])
    for significant, some in table.assign(place=places, status="").groupby("significant"):
        colour = theme.model_colour(some["model"].iloc[0]) if significant else theme.DIRECT
        marker = {"color": colour if significant else "white", "line": {"color": colour, "width": 1.4}}
        value, lower, upper = (some[name] * some["factor"] for name in ("difference", "lower", "upper"))
        name = "Significant at 90%" if significant else "Not significant"
        x, y = (value, some["place"]) if axis == "x" else (some["place"], value)
        faded = theme.translucent(colour, 0.6 if len(table) < 200 else 0.12)
        texts = [
            "{} ({} to {})".format(*(scale.change_text(figure, decimals) for figure in figures))
            for figures in some[["difference", "lower", "upper"]].itertuples(index=False)
        ]
        trace = parts.points(x, y, name, marker, legendgroup=name, legendrank=2 - bool(significant))
        bars = {f"error_{axis}": parts.error_bars(value, lower, upper, faded, 1.5)}
        traces.append(trace | bars | parts.hover(some, {"Difference": texts}))
    return traces
