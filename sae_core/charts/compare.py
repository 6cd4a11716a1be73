"""Two sets of estimates side by side, and coefficients over time."""

from math import ceil

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sae_core.charts import parts, theme
from sae_core.estimates import CELL
from sae_core.measures import Measure, Scale, count_text

_SYMBOLS = {"beta": "β", "gamma": "γ"}


def differences(first: pd.DataFrame, second: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    """The cells that two sets of estimates share, largest difference first.

    The difference is the first less the second, measured in their root mean square standard error. That is a
    yardstick and not a test, since the two mostly rest on the same sample.
    """
    other = second[[*CELL, "model", "estimate", "se"]]
    table = first.merge(other, on=CELL, suffixes=("", "_other"))
    difference = table["estimate"] - table["estimate_other"]
    error = np.sqrt((table["se"] ** 2 + table["se_other"] ** 2) / 2)
    table = table.assign(
        difference=difference,
        relative_difference=difference
        / table["estimate_other"].where((table["estimate_other"] > 0) & (not measure.may_be_negative)),
        difference_in_se=difference / error.where(error > 0),
    )
    return table.sort_values("difference_in_se", key=abs, ascending=False, ignore_index=True)


def parameters_over_time(parameters: pd.DataFrame) -> pd.DataFrame:
    """The parameters that have a value for each period of a fit that spans several."""
    spanning = parameters[parameters["fit_period"].str.contains(":")]
    return spanning[spanning["period"] != spanning["fit_period"]].reset_index(drop=True)


def agreement_chart(
    cells: pd.DataFrame, scale: Scale, names: tuple[str, str], title: str, subtitle: str
) -> go.Figure:
    """One estimate against the other in each cell of `differences`. Their ratio would explode near zero."""
    first, second = (theme.escape(name) for name in names)
    model = cells["model"].iloc[0]
    cells = cells.assign(
        x=scale.convert(cells["estimate_other"], cells["offset"]),
        y=scale.convert(cells["estimate"], cells["offset"]),
    )
    traces = [parts.diagonal(cells[["x", "y"]].to_numpy())]
    for imputed, some in cells.groupby(cells["status"] == "imputed"):
        details = {
            first: map(scale.text, some["y"]),
            second: map(scale.text, some["x"]),
            "Respondents": map(count_text, some["n"]),
        }
        marker = parts.imputed_marker(model, 7) if imputed else {"color": theme.model_colour(model)}
        dots = parts.points(some["x"], some["y"], "Imputed" if imputed else "Sampled", marker)
        traces.append(dots | parts.hover(some, details))
    subject = scale.label if scale.is_rate else scale.definition
    layout = {
        "xaxis": parts.value_axis(scale, f"{subject}, {second}", rangemode="normal"),
        "yaxis": parts.value_axis(scale, f"{subject}, {first}", rangemode="normal"),
        "hovermode": "closest",
        "showlegend": len(traces) > 2,
    }
    return theme.style(go.Figure(traces, layout), title, subtitle, height=450)


def coefficients_chart(parameters: pd.DataFrame, title: str, subtitle: str) -> go.Figure:
    """A panel for each of one model's parameters that has a value in every period, with its 90% band."""
    days = parts.calendar(parameters["period"])
    colour = theme.model_colour(parameters["model"].iloc[0])
    groups = parameters.groupby(["parameter", "label"], sort=False)
    columns = min(groups.ngroups, 4 if groups.ngroups > 6 else 3 if groups.ngroups > 4 else 2)
    rows = ceil(groups.ngroups / columns)
    plot_height = max(190 * rows, 360)
    traces: list[parts.Trace] = []
    layout: parts.Trace = {"annotations": [], "showlegend": False}
    headings = parts.short_labels(
        parts.listed(_SYMBOLS.get(parameter, parameter.replace("_", " ").capitalize()), label)
        for (parameter, label), _ in groups
    )
    for position, (_, values) in enumerate(groups):
        panel = parts.panel_number(position)
        path = values.set_index("period").reindex(days.index)
        line = {
            "type": "scatter",
            "mode": "lines",
            "x": days.to_numpy(),
            "y": path["mean"],
            "line": {"color": colour},
        }
        traces += [
            parts.band(days, path["lower"], path["upper"], theme.translucent(colour, 0.17))
            | parts.on_panel(panel),
            line | {"hovertemplate": "%{x}: %{y:.3f}<extra></extra>"} | parts.on_panel(panel),
        ]
        x_axis = parts.time_axis(days, 3 if columns > 2 else 6)
        layout |= parts.panel_axes(position, columns, rows, x_axis, {"nticks": 5}, (0.05, 62 / plot_height))
        layout["annotations"].append(parts.panel_title(headings[position], panel))
    return theme.style(go.Figure(traces, layout), title, subtitle, height=plot_height + 110, headroom=26)
