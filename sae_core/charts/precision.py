"""What a model does to small samples: shrinkage of the estimates, and smoothing of their variances.

The charts take one model's domain cells, and plot them against `n` or `offset`.
"""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sae_core.charts import parts, theme
from sae_core.charts.parts import Trace

ENOUGH_RESPONDENTS = 100
"""Above this, Savitsky, Gershunskaya and Crankshaw advise that the direct estimate suffices."""

_AXIS_TITLES = {"n": "Respondents", "offset": "Domain size (offset)"}
_NO_RESPONDENTS = 0.5  # where a logarithmic axis shows zero
_MOST_JOINED = 400
_SHARED_LAYOUT: Trace = {"hovermode": "closest", "legend": {"itemsizing": "constant"}}


def shrinkage_chart(cells: pd.DataFrame, against: str, title: str, subtitle: str) -> go.Figure:
    """Three panels: the weight on the regression, the move of the rate, and both CVs. Cells hold rates."""
    cells, x_axis = _placed(cells, against)
    details = {
        "Respondents": map(parts.count_text, cells["n"]),
        "Weight on the regression": map(parts.percent_text, cells["shrinkage"]),
        "Direct": _with_cv(cells["direct"], cells["direct_cv"]),
        "Modelled": _with_cv(cells["estimate"], cells["cv"]),
    }
    cells = cells.assign(text=parts.hover(cells, details)["hovertext"])
    panels = {
        "Weight on the regression": ("shrinkage", None),
        "Rate: from direct to modelled": ("estimate", "direct"),
        "CV: direct beside modelled": ("cv", "direct_cv"),
    }
    traces: list[Trace] = []
    layout: Trace = {"annotations": [], "shapes": []} | _SHARED_LAYOUT
    for position, (heading, (modelled, direct)) in enumerate(panels.items()):
        panel = parts.panel_number(position)
        drawn = _pairs(cells, modelled, direct, "Direct", theme.model_label(cells["model"].iloc[0]))
        traces += [
            trace | parts.on_panel(panel) | ({} if position == 1 else {"showlegend": False})
            for trace in drawn
        ]
        y_axis = parts.value_axis(True) | ({} if direct else {"range": [0, 1.08]})
        layout |= parts.panel_axes(position, len(panels), 1, x_axis, y_axis, (0.065, 0))
        layout["annotations"].append(parts.panel_title(heading, panel))
        if against == "n":
            layout["shapes"].append(
                parts.rule(panel, x=ENOUGH_RESPONDENTS, label="" if position else "Rule of thumb ")
            )
    return theme.style(go.Figure(traces, layout), title, subtitle, height=490, headroom=26)


def variance_chart(cells: pd.DataFrame, against: str, title: str, subtitle: str) -> go.Figure:
    """Two panels: both sampling errors by sample size, and one against the other."""
    cells, x_axis = _placed(cells, against)
    details = {
        "Respondents": map(parts.count_text, cells["n"]),
        "Reported standard error": map(parts.count_text, cells["reported_se"]),
        "Smoothed standard error": map(parts.count_text, cells["smoothed_se"]),
    }
    cells = cells.assign(text=parts.hover(cells, details)["hovertext"])
    traces = _pairs(cells, "smoothed_relative", "reported_relative", "Reported", "Smoothed")

    both = cells.dropna(subset=["reported_se", "smoothed_se"])
    errors = both[["reported_se", "smoothed_se"]].to_numpy().ravel()
    right = parts.on_panel("2") | {"showlegend": False}
    colour = {"color": theme.model_colour(cells["model"].iloc[0])}
    traces.append(_dots(both.assign(x=both["smoothed_se"]), "reported_se", "", colour) | right)
    if len(both):
        ends = [errors.min(), errors.max()]
        equal = {
            "mode": "lines",
            "line": {"color": theme.MUTED, "width": 1, "dash": "dot"},
            "hoverinfo": "skip",
        }
        traces.append({"type": "scatter", "x": ends, "y": ends} | equal | right)
    layout = (
        parts.panel_axes(0, 2, 1, x_axis, parts.value_axis(True), (0.1, 0))
        | parts.panel_axes(
            1, 2, 1, parts.log_axis(errors, "Smoothed"), parts.log_axis(errors, "Reported"), (0.1, 0)
        )
        | _SHARED_LAYOUT
    )
    layout["annotations"] = [
        parts.panel_title("Sampling standard error, as a share of the modelled estimate", ""),
        parts.panel_title("Sampling standard error: on the dotted line the two agree", "2"),
    ]
    return theme.style(go.Figure(traces, layout), title, subtitle, height=490, headroom=26)


def _placed(cells: pd.DataFrame, against: str) -> tuple[pd.DataFrame, Trace]:
    """Cells with their place `x` on a logarithmic axis, and that axis."""
    x = cells[against]
    unsampled = (cells["status"] == "imputed") & (against == "n")
    axis = parts.log_axis(
        np.r_[x[~unsampled], [ENOUGH_RESPONDENTS] * (against == "n")], _AXIS_TITLES[against]
    )
    if unsampled.any():
        ticks = [tick for tick in axis["tickvals"] if tick >= 1]
        axis |= {"tickvals": [_NO_RESPONDENTS, *ticks], "ticktext": ["0", *map(parts.count_text, ticks)]}
    return cells.assign(x=x.mask(unsampled, _NO_RESPONDENTS)), axis


def _with_cv(values: pd.Series, cvs: pd.Series) -> list[str]:
    return [
        f"{parts.percent_text(value)}, CV {parts.percent_text(cv)}"
        for value, cv in zip(values, cvs, strict=True)
    ]


def _dots(cells: pd.DataFrame, column: str, name: str, marker: Trace) -> Trace:
    cells = cells.dropna(subset=column)
    hover = {"hovertext": cells["text"].to_numpy(), "hoverinfo": "text", "customdata": cells.index.to_numpy()}
    return parts.points(cells["x"], cells[column], name, marker, legendgroup=name) | hover


def _pairs(cells: pd.DataFrame, modelled: str, given: str | None, given_name: str, name: str) -> list[Trace]:
    """Modelled values, beside the given ones and, where there is room, joined to them."""
    model = cells["model"].iloc[0]
    imputed = cells["status"] == "imputed"
    traces = []
    if given and len(cells) <= _MOST_JOINED:
        gap = np.full(len(cells), np.nan)
        x = np.column_stack([cells["x"], cells["x"], gap]).ravel()
        y = np.column_stack([cells[given], cells[modelled], gap]).ravel()
        line = {"mode": "lines", "line": {"color": theme.FAINT, "width": 1}}
        traces.append({"type": "scatter", "x": x, "y": y, "hoverinfo": "skip", "showlegend": False} | line)
    if given:
        traces.append(_dots(cells, given, given_name, parts.direct_marker()))
    traces.append(_dots(cells[~imputed], modelled, name, {"color": theme.model_colour(model)}))
    traces.append(_dots(cells[imputed], modelled, "Imputed", parts.imputed_marker(model, 8)))
    return traces
