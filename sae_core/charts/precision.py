"""What a model does where samples are thin: it shrinks estimates, smooths variances and fills gaps.

Everything here takes one model's domain cells.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sae_core.charts import parts, theme
from sae_core.charts.parts import Trace
from sae_core.estimates import by_period

ENOUGH_RESPONDENTS = 100
"""Above this, Savitsky, Gershunskaya and Crankshaw advise that the direct estimate suffices."""
_AXIS_TITLES = {"n": "Respondents", "offset": "Domain size (offset)"}
_NO_RESPONDENTS = 0.5  # where a logarithmic axis shows zero
_MOST_JOINED = 400
_SHARED_LAYOUT: Trace = {"hovermode": "closest", "legend": {"itemsizing": "constant"}}
_RESPONDENT_BANDS = {
    "None": 0, "1": 1, "2 to 4": 4, "5 to 9": 9, "10 to 29": 29, "30 to 99": 99, "100 or more": np.inf,
}  # fmt: skip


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


def imputed_by_domain(cells: pd.DataFrame) -> pd.DataFrame:
    """The domains with imputed cells, most first, from one model's domain cells with their `cv`."""
    cells = by_period(cells).sort_values("domain", kind="stable")
    imputed = cells["status"] == "imputed"
    spell = imputed.groupby([cells["domain"], (~imputed).cumsum()]).cumsum()
    table = (
        cells.assign(
            imputed=imputed,
            spell=spell,
            cv_imputed=cells["cv"].where(imputed),
            cv_sampled=cells["cv"].mask(imputed),
        )
        .groupby(["industry", "level", "domain"], as_index=False)
        .agg(
            imputed=("imputed", "sum"),
            share=("imputed", "mean"),
            longest_gap=("spell", "max"),
            mean_respondents=("n", "mean"),
            cv_imputed=("cv_imputed", "median"),
            cv_sampled=("cv_sampled", "median"),
        )
    )
    return table[table["imputed"] > 0].sort_values(
        "imputed", ascending=False, kind="stable", ignore_index=True
    )


def with_sampling_errors(cells: pd.DataFrame) -> pd.DataFrame:
    """Cells with their reported and smoothed sampling standard errors, each also relative to the estimate.

    Both are divided by the modelled estimate, so that they differ only as the variances do.
    """
    reported = cells["direct_se"].where((cells["status"] == "sampled") & (cells["direct_se"] > 0))
    smoothed = np.sqrt(cells["sampling_variance"].where(cells["sampling_variance"] > 0))
    return cells.assign(
        reported_se=reported,
        smoothed_se=smoothed,
        reported_relative=reported / cells["estimate"],
        smoothed_relative=smoothed / cells["estimate"],
    )


def variances_by_respondents(cells: pd.DataFrame) -> pd.DataFrame:
    """Medians of `with_sampling_errors` in bands of sample size."""
    respondents = cells["n"].mask(cells["status"] == "imputed", 0)
    bands = pd.cut(respondents, [-1, *_RESPONDENT_BANDS.values()], labels=list(_RESPONDENT_BANDS))
    return (
        cells.assign(
            respondents=bands,
            unusable=cells["reported_se"].isna(),
            ratio=(cells["reported_se"] / cells["smoothed_se"]) ** 2,
        )
        .groupby("respondents", observed=True, as_index=False)
        .agg(
            cells=("domain", "size"),
            share_without_variance=("unusable", "mean"),
            reported_relative=("reported_relative", "median"),
            smoothed_relative=("smoothed_relative", "median"),
            variance_ratio=("ratio", "median"),
        )
        .astype({"respondents": str})
    )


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
