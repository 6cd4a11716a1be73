"""Estimates over time: one area in full, or many as small multiples.

Both take cells from `estimates.on_scale`, and draw the `references` columns that are asked for.
"""

from collections.abc import Sequence
from itertools import cycle
from math import ceil

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sae_core.areas import DOMAIN, AreaTree
from sae_core.charts import parts, theme
from sae_core.charts.parts import Trace
from sae_core.estimates import CELL, by_period, where
from sae_core.measures import Measure, Scale, count_text
from sae_core.survey.types import Predictor

_SYNTHETIC = Predictor("synthetic_rate").column
REFERENCES = {"synthetic": "Synthetic", "regression": "Regression", "truth": "Truth", "earlier": "Before"}
_REFERENCE_LINES = {
    "synthetic": {"color": theme.SYNTHETIC, "dash": "dash", "width": 1.5},
    "regression": {"color": theme.MUTED, "dash": "dashdot", "width": 1.5},
    "earlier": {"color": theme.MUTED, "dash": "dash", "width": 1.8},
    "truth": {"color": theme.TRUTH, "dash": "dot", "width": 1.8},
}
MOST_PANELS = 60
_PANEL_HEIGHT = 95


def typical_thin_domain(cells: pd.DataFrame) -> str:
    """A domain that shows what modelling is for: the best sampled of those with several gaps."""
    domains = where(cells, level=DOMAIN).drop_duplicates(["period", "domain"])
    gaps = (domains["status"] == "imputed").groupby(domains["domain"]).mean()
    respondents = domains.groupby("domain")["n" if domains["n"].notna().any() else "offset"].mean().fillna(0)
    gapped = respondents[gaps.between(0.08, 0.5)]
    return str((respondents if gapped.empty else gapped).idxmax())


def with_references(cells: pd.DataFrame, survey_table: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    """An industry's cells, with the `synthetic` count and the `truth` where the survey has them."""
    domains = where(survey_table, level=DOMAIN, industry=list(cells["industry"].unique()))
    if _SYNTHETIC in domains and measure.adds_up:
        domains = domains.assign(synthetic=domains[_SYNTHETIC] * domains["offset"])
    columns = [name for name in ("synthetic", "truth") if name in domains and domains[name].notna().any()]
    if not columns:
        return cells
    cells = cells.merge(domains[[*CELL, *columns]], on=CELL, how="left")
    tree = AreaTree.of(cells)
    totals = tree.add_up(cells[columns].T, measure, cells["offset"])
    return cells.assign(**dict(zip(columns, np.where(tree.sizes > 0, totals, np.nan), strict=True)))


def series_chart(
    cells: pd.DataFrame,
    focus: str,
    scale: Scale,
    title: str,
    *,
    references: Sequence[str] = (),
    imputed_label: str = "Imputed",
    marked: str | None = None,
    height: int = 450,
) -> go.Figure:
    """One area: each model's line, the band of the model in focus, the direct estimates, and respondents.

    A dotted line picks out the period `marked`.
    """
    days = parts.calendar(cells["period"])
    own = _on_calendar(cells, focus, days)
    traces = [_band(own, focus, days), _direct(own, days, scale)]
    for model in sorted(cells["model"].unique(), key=lambda model: model == focus):
        rows = _on_calendar(cells, model, days)
        line = _line(rows, model, days, in_focus=model == focus)
        traces.append(line | _listed_hover(parts.interval_texts(rows, scale)))
    for name in references:
        texts = [scale.text(value) for value in own[name]]
        traces.append(_reference(own, name, days) | _listed_hover(texts))

    imputed = (own["status"] == "imputed").to_numpy()
    if imputed.any():
        marks = _imputed(own, focus, days, 10) | {"name": imputed_label}
        traces.append(marks | {"hovertemplate": f"<b>{imputed_label}</b><extra></extra>"})
    layout: Trace = {
        "xaxis": parts.time_axis(days),
        "yaxis": parts.value_axis(scale, **_range(cells, own, references, scale)),
        "hovermode": "x unified",
        "hoversubplots": "axis",
        "legend": {"traceorder": "normal"},
    }
    if marked in days.index:
        layout["shapes"] = [parts.rule(x=days[marked], label=f"{marked} ")]
    if own["n"].notna().any():
        traces += _respondents(own, days, imputed & ~(own["n"] > 0).to_numpy())
        layout["xaxis"]["anchor"] = "y2"
        layout["yaxis"]["domain"] = [0.235, 1]
        layout["yaxis2"] = {"domain": [0, 0.14], "nticks": 3, "rangemode": "tozero", "tickformat": ",.9~r"}
        layout["annotations"] = [
            parts.panel_title("Respondents", "") | {"yref": "y2 domain", "font": {"color": theme.MUTED}}
        ]
    subtitle = f"{scale.definition}, with 90% intervals"
    return theme.style(go.Figure(traces, layout), title, subtitle, height=height)


def items_chart(cells: pd.DataFrame, scale: Scale, title: str) -> go.Figure:
    """One area and model: a line and a band for each `item`."""
    days, traces = parts.calendar(cells["period"]), []
    for (item, rows), colour in zip(cells.groupby("item", sort=False), cycle(theme.CATEGORIES), strict=False):
        model, name = rows["model"].iloc[0], theme.escape(item)
        own, group = _on_calendar(rows, model, days), {"legendgroup": name}
        band = parts.band(days, own["lower"], own["upper"], theme.translucent(colour, 0.17), showlegend=False)
        line = _line(own, model, days, in_focus=True) | {"name": name, "line": {"color": colour, "width": 2}}
        traces += [band | group, line | group | _listed_hover(parts.interval_texts(own, scale))]
    layout = {"xaxis": parts.time_axis(days), "yaxis": parts.value_axis(scale), "hovermode": "x unified"}
    figure = go.Figure(traces, layout | {"legend": {"traceorder": "normal"}})
    return theme.style(figure, title, f"{scale.definition}, with 90% intervals", height=450)


def small_multiples(
    cells: pd.DataFrame, focus: str, scale: Scale, title: str, *, references: Sequence[str] = ()
) -> go.Figure:
    """A panel for each area, with the model in focus. Counts differ too much to share one scale."""
    days = parts.calendar(cells["period"])
    cells = cells[cells["model"] == focus]
    areas = cells.assign(position=cells.index).groupby(["domain", "level"], sort=True)
    columns = min(areas.ngroups, 3 if areas.ngroups <= 9 else 4 if areas.ngroups <= 12 else 5)
    rows = ceil(areas.ngroups / columns)
    plot_height = max(_PANEL_HEIGHT * rows, 350)
    low = min(cells["lower"].quantile(0.005), cells["estimate"].min())
    high = max(cells["upper"].quantile(0.995), cells["estimate"].max())
    shared = _extent(low, high, scale) if scale.is_comparable else {"tickformat": "~s"}
    headings = parts.short_labels((name for (name, _), _ in areas), 26)
    y_axis = parts.value_axis(scale, nticks=4, **shared)

    traces: list[Trace] = []
    layout: Trace = {"annotations": [], "hovermode": "closest", "legend": {"traceorder": "normal"}}
    for position, (_, area) in enumerate(areas):
        own = _on_calendar(area, focus, days)
        known = by_period(area)
        details = {
            "Estimate": parts.interval_texts(known, scale),
            "Respondents": map(count_text, known["n"]),
        }
        targets = parts.points(
            days[known["period"]].to_numpy(), known["estimate"], "", {"opacity": 0}, showlegend=False
        )
        dots = {"color": theme.DIRECT, "size": 3}
        drawn = [
            _band(own, focus, days),
            parts.points(days.to_numpy(), own["direct"], "Direct", dots),
            _line(own, focus, days, in_focus=True)
            | {"line": {"color": theme.model_colour(focus), "width": 1.6}},
            *(_reference(own, reference, days) for reference in references),
            _imputed(own, focus, days, 6),
        ]
        panel = parts.panel_number(position)
        named = {trace["name"] for trace in traces if trace.get("showlegend")}
        for trace in drawn:
            first = trace["name"] not in named and len(trace["x"]) > 0
            traces.append(
                trace
                | parts.on_panel(panel)
                | {"showlegend": first, "legendgroup": trace["name"], "hoverinfo": "skip"}
            )
        traces.append(targets | parts.hover(known, details) | parts.on_panel(panel))
        x_axis = parts.time_axis(
            days, 3 if columns > 3 else 5, showticklabels=position + columns >= areas.ngroups, ticks=""
        )
        layout |= parts.panel_axes(position, columns, rows, x_axis, y_axis, (0.045, 36 / plot_height))
        layout["annotations"].append(parts.panel_title(headings[position], panel))
    scaling = (
        "one scale for all; a direct estimate may lie beyond it"
        if scale.is_comparable
        else "each on its own scale"
    )
    figure = go.Figure(traces, layout)
    return theme.style(figure, title, f"{scale.definition}; {scaling}", height=plot_height + 110, headroom=22)


def _on_calendar(cells: pd.DataFrame, model: str, days: pd.Series) -> pd.DataFrame:
    return cells[cells["model"] == model].set_index("period").reindex(days.index)


def _listed_hover(texts: Sequence[str]) -> Trace:
    return {"hovertext": texts, "hovertemplate": "%{hovertext}"}


def _band(own: pd.DataFrame, focus: str, days: pd.Series) -> Trace:
    colour = theme.translucent(theme.model_colour(focus), 0.17)
    return parts.band(days, own["lower"], own["upper"], colour, name="90% interval", legendrank=3)


def _line(rows: pd.DataFrame, model: str, days: pd.Series, *, in_focus: bool) -> Trace:
    known = rows["estimate"].notna()
    alone = known & ~known.shift(1, fill_value=False) & ~known.shift(-1, fill_value=False)
    line = {
        "type": "scatter",
        "mode": "lines",
        "x": days.to_numpy(),
        "y": rows["estimate"].to_numpy(),
        "name": theme.model_label(model),
        "line": {"color": theme.model_colour(model), "width": 2.8 if in_focus else 1.1},
        "opacity": 1 if in_focus else 0.75,
        "legendrank": 2 if in_focus else 5,
    }
    if alone.any():  # a line through one point is invisible
        line |= {"mode": "lines+markers", "marker": {"size": np.where(alone, 7, 0), "opacity": 1}}
    return line


def _direct(own: pd.DataFrame, days: pd.Series, scale: Scale) -> Trace:
    bars = parts.error_bars(own["direct"], own["direct_lower"], own["direct_upper"], theme.FAINT)
    dots = parts.points(days.to_numpy(), own["direct"], "Direct", {"color": theme.DIRECT, "size": 6})
    return (
        dots | {"error_y": bars, "legendrank": 1} | _listed_hover(parts.interval_texts(own, scale, "direct"))
    )


def _reference(own: pd.DataFrame, name: str, days: pd.Series) -> Trace:
    line = {"line": _REFERENCE_LINES[name], "name": REFERENCES[name], "legendrank": 6}
    return {"type": "scatter", "mode": "lines", "x": days.to_numpy(), "y": own[name].to_numpy()} | line


def _imputed(own: pd.DataFrame, focus: str, days: pd.Series, size: int) -> Trace:
    imputed = own["status"] == "imputed"
    marker = parts.imputed_marker(focus, size) | {"opacity": 1}
    return parts.points(days[imputed].to_numpy(), own["estimate"][imputed], "Imputed", marker, legendrank=4)


def _respondents(own: pd.DataFrame, days: pd.Series, empty: np.ndarray) -> list[Trace]:
    below = {"yaxis": "y2", "showlegend": False}
    bars = {"type": "bar", "x": days.to_numpy(), "y": own["n"].to_numpy(), "marker": {"color": theme.FAINT}}
    cross = {"symbol": "x-thin", "size": 7, "line": {"color": theme.INK, "width": 1.4}}
    return [
        bars | below | {"name": "Respondents", "hovertemplate": "%{y:,}"},
        parts.points(
            days[empty].to_numpy(), np.zeros(empty.sum()), "", cross, hoverinfo="skip", cliponaxis=False
        )
        | below,
    ]


def _range(cells: pd.DataFrame, own: pd.DataFrame, references: Sequence[str], scale: Scale) -> Trace:
    """Room for every point. A long error bar may run off the chart, rather than flatten the lines."""
    drawn = pd.Series(
        np.r_[cells["estimate"], own[["lower", "upper", "direct", *references]].to_numpy().ravel()]
    )
    low, high = drawn.min() if scale.measure.may_be_negative else 0, drawn.max()
    slack = 0.15 * (high - low)
    bars = own["direct_lower"].min(), own["direct_upper"].max()
    return _extent(max(np.fmin(bars[0], low), low - slack), min(np.fmax(bars[1], high), high + slack), scale)


def _extent(low: float, high: float, scale: Scale) -> Trace:
    """The range of an axis, from zero unless the figures may be negative."""
    low = low if scale.measure.may_be_negative else 0
    return {"range": [low - 0.015 * (high - low), high + 0.04 * (high - low)]} if high > low else {}
