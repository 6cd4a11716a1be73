"""The figures of a simulation study."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sae_core.charts import parts, theme
from sae_core.charts.parts import Trace
from sae_core.measures import INTERVAL_LEVEL
from sae_core.study.evaluation.scores import BEST, CLOSE, WORSE
from sae_core.study.replicate import method_label
from sae_core.study.summary import DOMAINS, NATION, PERCENTILES, REGIONS, UNSAMPLED
from sae_core.study.tables import figure

_BASELINE_COLOURS = {
    "direct": theme.DIRECT,
    "synthetic": theme.SYNTHETIC,
    "fay-herriot": "#332288",
    "common-factor": "#999933",
}
_GROUP_MARKS = {
    DOMAINS: ("Domains", "circle"),
    REGIONS: ("Regions", "square-open"),
    NATION: ("Nation", "triangle-up-open"),
    UNSAMPLED: ("Unsampled", "diamond-open"),
}
_RATIO_AXIS = {"title": {"text": "Smaller is better"}, "showgrid": True, "rangemode": "tozero"}
_COVERAGE_AXIS = {"title": {"text": "Nearer 90% is better"}, "showgrid": True, "tickformat": ".0%"}
_FACTORS = (0.01, 0.1, 0.2, 0.5, 1, 2, 5, 10, 100)


def method_colour(method: str) -> str:
    return _BASELINE_COLOURS.get(method) or theme.model_colour(method)


def overview_chart(scores: pd.DataFrame, published: pd.DataFrame, subtitle: str) -> go.Figure:
    """Each method's error in the domains, beside the coverage of its intervals. `scores` is one view's."""
    methods = list(scores["method"].unique())
    traces = [_dots(scores[scores["group"] == DOMAINS], "ratio", methods, 0, "circle", 11)]
    for position, (group, (name, symbol)) in enumerate(_GROUP_MARKS.items()):
        rows = scores[(scores["group"] == group) & scores["coverage"].notna()]
        if len(rows):
            dots = _dots(rows, "coverage", methods, 0.17 * (position - 1.5), symbol, 8)
            traces += [dots | parts.on_panel("2"), _legend_entry(name, symbol)]
    printed = published[(published["group"] == DOMAINS) & published["method"].isin(methods[1:])]
    if len(printed):
        marker = {"symbol": "x-thin", "size": 8, "line": {"color": theme.INK, "width": 1.6}}
        places = [methods.index(method) + 0.27 for method in printed["method"]]
        hover = "In the paper: %{x:.2f}<extra></extra>"
        traces.append(parts.points(printed["ratio"], places, "In the paper", marker, hovertemplate=hover))

    names = parts.name_axis([method_label(method) for method in methods], showgrid=False)
    layout = {
        **parts.panel_axes(0, 2, 1, _RATIO_AXIS, names, (0.05, 0)),
        **parts.panel_axes(1, 2, 1, _COVERAGE_AXIS, names | {"showticklabels": False}, (0.05, 0)),
        "annotations": [
            parts.panel_title("RMSE, as a ratio to that of the direct estimates", ""),
            parts.panel_title("Share of 90% intervals that hold the truth", "2"),
        ],
        "shapes": [
            parts.rule(x=1),
            parts.rule("2", x=INTERVAL_LEVEL),
            *_stripes(methods),
        ],
        "legend": {"itemclick": False, "itemdoubleclick": False},
    }
    title = "How far each method is from the truth, and how often its intervals hold it"
    return theme.style(go.Figure(traces, layout), title, subtitle, height=450, headroom=24)


def populations_chart(scores: pd.DataFrame, subtitle: str) -> go.Figure:
    """One method's error and coverage in the domains of each population, a row each, in their two sets."""
    labels = list(scores["population"])
    traces = []
    for (name, rows), symbol in zip(
        scores.groupby("set", sort=False), ("circle", "circle-open"), strict=False
    ):
        for measure, panel in (("ratio_best", ""), ("coverage", "2")):
            traces.append(_dots(rows, measure, labels, 0, symbol, 9, by="population") | parts.on_panel(panel))
        traces.append(_legend_entry(str(name), symbol))
    for method in scores["method"].unique():
        marker = {"color": method_colour(method), "symbol": "square"}
        traces.append(parts.points([None], [None], method_label(method), marker))
    names = parts.name_axis(labels, showgrid=False)
    between = np.flatnonzero(scores["set"] != scores["set"].shift())[1:] - 0.5
    layout = {
        **parts.panel_axes(0, 2, 1, _RATIO_AXIS, names, (0.05, 0)),
        **parts.panel_axes(1, 2, 1, _COVERAGE_AXIS, names | {"showticklabels": False}, (0.05, 0)),
        "annotations": [
            parts.panel_title("RMSE, as a ratio to that of the best simple method", ""),
            parts.panel_title("Share of their 90% intervals that hold the truth", "2"),
        ],
        "shapes": [
            parts.rule(x=1),
            parts.rule("2", x=INTERVAL_LEVEL),
            *(parts.rule(panel, y=row) for panel in ("", "2") for row in between),
        ],
        "legend": {"itemclick": False, "itemdoubleclick": False},
    }
    title = "How the model does on real populations"
    return theme.style(go.Figure(traces, layout), title, subtitle, height=500, headroom=24)


def violin_chart(errors: pd.DataFrame, methods: Sequence[str], title: str, subtitle: str) -> go.Figure:
    """The spread of a figure over its true value, by type of domain, from stored percentiles of its log."""
    errors, traces = errors.dropna(), []
    for method in methods:
        rows = errors[errors["method"] == method]
        traces.append(
            {
                "type": "violin",
                "name": method_label(method),
                "x": np.repeat([f"Type {kind}" for kind in rows["type"]], len(PERCENTILES)),
                "y": rows[list(PERCENTILES)].to_numpy().ravel(),
                "line": {"color": method_colour(method), "width": 1.2},
                "fillcolor": theme.translucent(method_colour(method), 0.35),
                "box": {"visible": True, "width": 0.2},
                "points": False,
                "spanmode": "hard",
                "scalemode": "width",
                "hoverinfo": "skip",
            }
        )
    wide = (errors[list(PERCENTILES)].abs() > 5).any(axis=None)
    factors = [10.0**power for power in range(-10, 7)] if wide else _FACTORS
    layout = {
        "violinmode": "group",
        "showlegend": True,
        "xaxis": {
            "title": {"text": "From the largest domains to the smallest"},
            "categoryorder": "category ascending",
        },
        "yaxis": {
            "title": {"text": "Times the true value (log scale)"},
            "tickvals": np.log(factors),
            "ticktext": [f"{np.format_float_positional(factor, trim='-')}×" for factor in factors],
        },
        "shapes": [parts.rule(y=0)],
    }
    return theme.style(go.Figure(traces, layout), title, subtitle)


def domain_chart(domains: pd.DataFrame, methods: Sequence[str], subtitle: str) -> go.Figure:
    """Relative bias and relative RMSE of each domain, sorted by its respondents."""
    sizes = domains.drop_duplicates("domain").sort_values("respondents").set_index("domain")["respondents"]
    panels = {"relative_bias": "Bias", "relative_rmse": "RMSE"}
    ticks = np.unique(np.linspace(0, len(sizes) - 1, 6).round().astype(int))
    across = {
        "title": {"text": "Domains, by mean number of respondents"},
        "tickvals": ticks,
        "ticktext": [f"{size:,.1f}" for size in sizes.iloc[ticks]],
    }
    traces = []
    layout: Trace = {}
    for position, (column, name) in enumerate(panels.items()):
        panel = parts.panel_number(position)
        up = {"tickformat": ".0%", "rangemode": "tozero"}
        layout |= parts.panel_axes(position, 2, 1, across, up, (0.07, 0))
        for method in methods:
            rows = domains[domains["method"] == method]
            texts = [
                f"<b>{theme.escape(domain)}</b>, {size:,.1f} respondents<br>"
                f"{method_label(method)} {name}: {value:.1%}"
                for domain, size, value in rows[["domain", "respondents", column]].to_numpy()
            ]
            marker = parts.direct_marker() if method == "direct" else {"color": method_colour(method)}
            traces.append(
                parts.points(
                    sizes.index.get_indexer(rows["domain"]), rows[column], method_label(method), marker
                )
                | {"hovertext": texts, "hoverinfo": "text", "legendgroup": method, "showlegend": not position}
                | parts.on_panel(panel)
            )
    layout["annotations"] = [
        parts.panel_title(f"{name}, as a share of the truth", parts.panel_number(position))
        for position, name in enumerate(panels.values())
    ]
    layout["shapes"] = [parts.rule(y=0)]
    return theme.style(
        go.Figure(traces, layout), "Relative bias and RMSE of each domain", subtitle, headroom=24
    )


def _dots(
    rows: pd.DataFrame,
    measure: str,
    order: list[str],
    shift: float,
    symbol: str,
    size: int,
    by: str = "method",
) -> Trace:
    value, reach = rows[measure], 2 * rows[f"{measure}_se"].fillna(0)
    upper = (value + reach).clip(upper=1 if measure == "coverage" else None)
    colours = [method_colour(method) for method in rows["method"]]
    return parts.points(
        value,
        [order.index(name) + shift for name in rows[by]],
        "",
        {"color": colours, "symbol": symbol, "size": size, "line": {"width": 1.6 * ("open" in symbol)}},
        error_x=parts.error_bars(value, (value - reach).clip(lower=0), upper, theme.FAINT),
        hovertext=[
            f"<b>{method_label(row['method'])}</b> {row.get('population', row['group'])}: "
            + figure(row, measure)
            for _, row in rows.iterrows()
        ],
        hoverinfo="text",
        showlegend=False,
    )


def _legend_entry(name: str, symbol: str) -> Trace:
    return parts.points([None], [None], name, {"color": theme.INK, "symbol": symbol})


def _stripes(methods: Sequence[str]) -> list[Trace]:
    """Lines between the methods' rows, in both panels."""
    line = {"line": {"color": theme.GRID, "width": 1}, "layer": "below"}
    return [parts.rule(panel, y=row - 0.5) | line for panel in ("", "2") for row in range(1, len(methods))]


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
