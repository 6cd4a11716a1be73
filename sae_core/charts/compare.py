"""Two sets of estimates side by side, and coefficients over time."""

from math import ceil

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sae_core.charts import parts, theme
from sae_core.estimates import CELL

_SYMBOLS = {"beta": "β", "gamma": "γ"}


def differences(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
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
        relative_difference=difference / table["estimate_other"].where(table["estimate_other"] > 0),
        difference_in_se=difference / error.where(error > 0),
    )
    return table.sort_values("difference_in_se", key=abs, ascending=False, ignore_index=True)


def parameters_over_time(parameters: pd.DataFrame) -> pd.DataFrame:
    """The parameters that have a value for each period of a fit that spans several."""
    spanning = parameters[parameters["fit_period"].str.contains(":")]
    return spanning[spanning["period"] != spanning["fit_period"]].reset_index(drop=True)


def difference_chart(cells: pd.DataFrame, names: tuple[str, str], title: str, subtitle: str) -> go.Figure:
    """The ratio in each cell of `summaries.differences`, against the size of its area."""
    first, second = (theme.escape(name) for name in names)
    model = cells["model"].iloc[0]
    traces = []
    for imputed, some in cells.groupby(cells["status"] == "imputed"):
        details = {
            first: map(parts.count_text, some["estimate"]),
            second: map(parts.count_text, some["estimate_other"]),
            "Respondents": map(parts.count_text, some["n"]),
        }
        marker = parts.imputed_marker(model, 7) if imputed else {"color": theme.model_colour(model)}
        dots = parts.points(
            some["offset"], 1 + some["relative_difference"], "Imputed" if imputed else "Sampled", marker
        )
        traces.append(dots | parts.hover(some, details))
    layout = {
        "xaxis": parts.log_axis(cells["offset"], "Size of the area (offset)"),
        "yaxis": parts.log_axis(1 + cells["relative_difference"], f"{first} ÷ {second}", ticksuffix="×"),
        "shapes": [parts.rule(y=1)],
        "hovermode": "closest",
        "showlegend": len(traces) > 1,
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
    for position, ((parameter, label), values) in enumerate(groups):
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
        heading = parts.listed(_SYMBOLS.get(parameter, parameter.replace("_", " ").capitalize()), label)
        layout["annotations"].append(parts.panel_title(parts.short_label(heading), panel))
    return theme.style(go.Figure(traces, layout), title, subtitle, height=plot_height + 110, headroom=26)
