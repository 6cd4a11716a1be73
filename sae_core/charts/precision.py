"""What a model does where samples are thin: it shrinks estimates, smooths variances and fills gaps.

Everything here takes one model's domain cells.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sae_core.charts import parts, theme
from sae_core.charts.parts import Precision, Trace
from sae_core.estimates import by_period, on_scale, with_cvs
from sae_core.measures import RATE, Measure, Scale, count_text, percent_text
from sae_core.review.gain import Gain, smoothed_errors

ENOUGH_RESPONDENTS = 100
"""Above this, Savitsky, Gershunskaya and Crankshaw advise that the direct estimate suffices."""
_NO_RESPONDENTS = 0.5  # where a logarithmic axis shows zero
MOST_IMPUTED_ROWS = 30
"""As many as fit on a laptop's screen."""
_MOST_JOINED = 400
_SHARED_LAYOUT: Trace = {"hovermode": "closest", "legend": {"itemsizing": "constant"}}
_RESPONDENT_BANDS = {
    "None": 0, "1": 1, "2 to 4": 4, "5 to 9": 9, "10 to 29": 29, "30 to 99": 99, "100 or more": np.inf,
}  # fmt: skip


def gain_chart(gain: Gain, caution_cv: float, title: str) -> go.Figure:
    """How many cells are at least so precise, before and after modelling."""
    precision, cells = Precision.of(gain.measure), gain.cells
    model = cells["model"].iloc[0]
    limits = {caution_cv: "Limit for no warning ", gain.limit: "Limit for publishing "}
    if gain.measure.may_be_negative:
        limits = {gain.limit: "Median direct error "}
    end = np.clip(
        pd.concat([cells["before"], cells["after"]]).quantile(0.95), 1.2 * gain.limit, 3 * gain.limit
    )
    x = np.union1d(np.linspace(0, end, 301), list(limits))
    traces: list[Trace] = []
    for column, name, colour, side in (
        ("before", "Direct, by its smoothed error", theme.DIRECT, "top right"),
        ("after", theme.model_label(model), theme.model_colour(model), "top left"),
    ):
        within = pd.Series(np.searchsorted(np.sort(cells[column].dropna()), x, side="right"), x)
        line = {"type": "scatter", "mode": "lines", "line": {"color": colour, "width": 2.6, "shape": "hv"}}
        traces.append(line | {"x": x, "y": within, "name": name, "hovertemplate": "%{y:,}"})
        counts = within.loc[list(limits)]
        marks = parts.points(list(limits), counts, "", {"color": colour, "size": 10}, showlegend=False)
        labels = {
            "mode": "markers+text",
            "text": [f"<b>{count:,}</b>" for count in counts],
            "textposition": side,
        }
        traces.append(
            marks | labels | {"textfont": {"color": colour}, "cliponaxis": False, "hoverinfo": "skip"}
        )
    layout = {
        "xaxis": parts.value_axis(
            precision.scale, f"{precision.heading} (smaller is more precise)", range=[0, end]
        ),
        "yaxis": {"range": [0, 1.22 * len(cells)], "tickformat": ",d", "title": {"text": "Estimates"}},
        "shapes": [parts.rule(x=limit, label=label) for limit, label in limits.items()],
        "hovermode": "x unified",
    }
    subtitle = f"How many of the {len(cells):,} estimates have this {precision.label} or less"
    return theme.style(go.Figure(traces, layout), title, subtitle, height=400)


def with_precisions(cells: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    """Cells as rates, with the `smoothed` precision of the direct estimate beside the model's own."""
    base = 1.0 if measure.may_be_negative else cells["estimate"].where(cells["estimate"] > 0)
    return on_scale(
        with_cvs(cells, measure).assign(smoothed=smoothed_errors(cells) / base), measure.rate_scale
    )


def shrinkage_chart(
    cells: pd.DataFrame, measure: Measure, against: str, title: str, subtitle: str, size: str = "Size"
) -> go.Figure:
    """Three panels from `with_precisions`: the weight on the regression, the move, and the precision."""
    scale, precision = measure.rate_scale, Precision.of(measure)
    cells, x_axis = _placed(cells, against, scale, size)
    details = {
        "Respondents": map(count_text, cells["n"]),
        "Weight on the regression": map(percent_text, cells["shrinkage"]),
        "Direct": _with_precision(cells["direct"], cells["smoothed"], measure),
        "Modelled": _with_precision(cells["estimate"], cells[precision.column], measure),
    }
    cells = cells.assign(text=parts.hover(cells, details)["hovertext"])
    panels: dict[str, tuple[str, str | None, Scale, Trace]] = {
        "Weight on the regression": ("shrinkage", None, RATE, {"range": [0, 1.08]}),
        f"{scale.label if scale.is_rate else scale.definition}: from direct to modelled": (
            "estimate",
            "direct",
            scale,
            {},
        ),
        f"{precision.heading}: smoothed direct, and modelled": (
            precision.column,
            "smoothed",
            precision.scale,
            {"rangemode": "tozero"},
        ),
    }
    traces: list[Trace] = []
    layout: Trace = {"annotations": [], "shapes": []} | _SHARED_LAYOUT
    for position, (heading, (modelled, direct, y_scale, extent)) in enumerate(panels.items()):
        panel = parts.panel_number(position)
        drawn = _pairs(cells, modelled, direct, "Direct", theme.model_label(cells["model"].iloc[0]))
        traces += [
            trace | parts.on_panel(panel) | ({} if position == 1 else {"showlegend": False})
            for trace in drawn
        ]
        y_axis = parts.value_axis(y_scale) | extent
        layout |= parts.panel_axes(position, len(panels), 1, x_axis, y_axis, (0.065, 0))
        layout["annotations"].append(parts.panel_title(heading, panel))
        if against == "n":
            layout["shapes"].append(
                parts.rule(panel, x=ENOUGH_RESPONDENTS, label="" if position else "Large sample ")
            )
    return theme.style(go.Figure(traces, layout), title, subtitle, height=440, headroom=26)


def variance_chart(
    cells: pd.DataFrame, measure: Measure, against: str, title: str, subtitle: str, size: str = "Size"
) -> go.Figure:
    """Two panels from `with_sampling_errors`: both errors by sample size, and one against the other."""
    scale = measure.scale
    details = {
        "Respondents": map(count_text, cells["n"]),
        "Reported standard error": map(scale.error_text, cells["reported_se"]),
        "Smoothed standard error": map(scale.error_text, cells["smoothed_se"]),
    }
    cells = cells.assign(text=parts.hover(cells, details)["hovertext"])
    placed, x_axis = _placed(cells, against, scale, size)
    traces = _pairs(placed, "smoothed_relative", "reported_relative", "Reported", "Smoothed")

    both = cells.dropna(subset=["reported_se", "smoothed_se"])
    errors = both[["reported_se", "smoothed_se"]].to_numpy().ravel()
    right = parts.on_panel("2") | {"showlegend": False}
    colour = {"color": theme.model_colour(cells["model"].iloc[0])}
    traces += [
        _dots(both.assign(x=both["smoothed_se"]), "reported_se", "", colour) | right,
        parts.diagonal(errors) | right,
    ]
    unit = f" ({scale.change_unit.strip()})" if scale.change_unit else ""
    smoothed, reported = (parts.log_axis(errors, name + unit) for name in ("Smoothed", "Reported"))
    layout = (
        parts.panel_axes(
            0, 2, 1, x_axis, parts.value_axis(Precision.of(measure).scale, rangemode="tozero"), (0.1, 0)
        )
        | parts.panel_axes(1, 2, 1, smoothed, reported, (0.1, 0))
        | _SHARED_LAYOUT
    )
    relative = "" if measure.may_be_negative else ", as a share of the modelled estimate"
    layout["annotations"] = [
        parts.panel_title(f"Sampling standard error{relative}", ""),
        parts.panel_title("Sampling standard error: on the dotted line the two agree", "2"),
    ]
    return theme.style(go.Figure(traces, layout), title, subtitle, height=440, headroom=26)


def imputed_by_domain(cells: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    """The domains with imputed cells, most first, from the cells of `with_cvs`."""
    cells = by_period(cells).sort_values("domain", kind="stable")
    imputed, precision = cells["status"] == "imputed", Precision.of(measure).column
    spell = imputed.groupby([cells["domain"], (~imputed).cumsum()]).cumsum()
    table = (
        cells.assign(
            imputed=imputed,
            spell=spell,
            when_imputed=cells[precision].where(imputed),
            when_sampled=cells[precision].mask(imputed),
        )
        .groupby(["industry", "level", "domain"], as_index=False)
        .agg(
            imputed=("imputed", "sum"),
            share=("imputed", "mean"),
            longest_gap=("spell", "max"),
            mean_respondents=("n", "mean"),
            **{f"{precision}_{state}": (f"when_{state}", "median") for state in ("imputed", "sampled")},
        )
    )
    return table[table["imputed"] > 0].sort_values(
        "imputed", ascending=False, kind="stable", ignore_index=True
    )


def with_sampling_errors(cells: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    """Cells with their reported and smoothed sampling standard errors, each also relative to the estimate.

    Both are divided by the modelled estimate, so that they differ only as the variances do. A mean may
    be zero or negative, so its errors are left as they are.
    """
    reported = cells["direct_se"].where((cells["status"] == "sampled") & (cells["direct_se"] > 0))
    smoothed = np.sqrt(cells["sampling_variance"].where(cells["sampling_variance"] > 0))
    base = 1.0 if measure.may_be_negative else cells["estimate"].where(cells["estimate"] > 0)
    return cells.assign(
        reported_se=reported,
        smoothed_se=smoothed,
        reported_relative=reported / base,
        smoothed_relative=smoothed / base,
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


def imputed_heat_map(
    cells: pd.DataFrame, measure: Measure, domains: Sequence[str], title: str, subtitle: str
) -> go.Figure:
    """A row for each of `domains` and a column for each period. Imputed cells are shaded by precision."""
    precision = Precision.of(measure)
    days = parts.calendar(cells["period"])
    cells = cells[cells["domain"].isin(domains)]
    imputed = cells[cells["status"] == "imputed"]

    def grid(rows: pd.DataFrame, column: str) -> np.ndarray:
        wide = rows.pivot(index="domain", columns="period", values=column)
        return wide.reindex(index=domains, columns=days.index).to_numpy(dtype=float)

    tiles = {"type": "heatmap", "x": days.to_numpy(), "xgap": 1, "ygap": 1, "hoverinfo": "skip"}
    bar = {
        "title": {"text": precision.column.upper()},
        "thickness": 12,
        "len": 0.7,
        "outlinewidth": 0,
    } | precision.scale.ticks
    rows = imputed["domain"].map({name: row for row, name in enumerate(domains)})
    details = {
        "Estimate": parts.interval_texts(imputed, measure.scale),
        precision.heading: map(precision.scale.text, imputed[precision.column]),
    }
    traces = [
        tiles
        | {"z": grid(cells.assign(present=1), "present"), "colorscale": ["#EEF1F4"] * 2, "showscale": False},
        tiles
        | {
            "z": grid(imputed, precision.column),
            "colorscale": [*theme.SEQUENTIAL[2:], "#08306B"],
            "colorbar": bar,
        },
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
    height = 100 + max(14 * len(domains), min(30 * len(domains), 330), 110)
    return theme.style(go.Figure(traces, layout), title, subtitle, height=height)


def _placed(cells: pd.DataFrame, against: str, scale: Scale, size: str) -> tuple[pd.DataFrame, Trace]:
    """Cells with their place `x` on an axis that has thin samples at the left, and that axis."""
    x = cells[against]
    if against == "estimate":
        return cells.assign(x=x), parts.value_axis(
            scale, f"Modelled {scale.measure.noun}", rangemode="normal"
        )
    if against == "direct_se":
        x = x.where(x > 0) * (100 if scale.is_rate else 1)
        unit = f" ({scale.change_unit.strip()})" if scale.change_unit else ""
        return cells.assign(x=x), parts.log_axis(x, f"Reported standard error{unit}", autorange="reversed")
    if against == "offset":
        return cells.assign(x=x), parts.log_axis(x, theme.escape(size))
    unsampled = cells["status"] == "imputed"
    x = x.mask(unsampled, _NO_RESPONDENTS)
    axis = parts.log_axis(np.r_[x, ENOUGH_RESPONDENTS], "Respondents")
    if unsampled.any():
        ticks = [tick for tick in axis["tickvals"] if tick >= 1]
        axis |= {"tickvals": [_NO_RESPONDENTS, *ticks], "ticktext": ["0", *map(count_text, ticks)]}
    return cells.assign(x=x), axis


def _with_precision(values: pd.Series, precisions: pd.Series, measure: Measure) -> list[str]:
    scale, (_, label, precision_scale) = measure.rate_scale, Precision.of(measure)
    return [
        scale.text(value) + (f", {label} {precision_scale.text(precision)}" if precision >= 0 else "")
        for value, precision in zip(values, precisions, strict=True)
    ]


def _dots(cells: pd.DataFrame, column: str, name: str, marker: Trace) -> Trace:
    cells = cells.dropna(subset=["x", column])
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
