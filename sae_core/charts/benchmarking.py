"""The parts of a total against its direct estimate: stacked where they add up, and else around their mean."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sae_core.areas import AreaTree
from sae_core.charts import parts, theme
from sae_core.estimates import by_period
from sae_core.measures import LEVEL, Measure, Scale, count_text

MOST_PARTS = 20
_SHARE_NAMED = 0.04


def stack_chart(cells: pd.DataFrame, total: pd.DataFrame, title: str, subtitle: str) -> go.Figure:
    """One model's `cells`, largest at the base, under the aggregate's own rows from `estimates.on_scale`."""
    stack = _stacked(cells)
    colour = theme.model_colour(total["model"].iloc[0])
    tints = np.where(stack["order"] % 2, theme.translucent(colour, 0.25), theme.translucent(colour, 0.5))
    hover = parts.hover(stack, {"Estimate": map(count_text, stack["estimate"])})
    bars = {
        "type": "bar",
        "name": f"{theme.model_label(total['model'].iloc[0])} estimates of the parts",
        "base": stack["base"].to_numpy(),
        "marker": {"color": tints, "line": {"color": "white", "width": 0.5}},
    } | hover
    errors = parts.error_bars(total["direct"], total["direct_lower"], total["direct_upper"], theme.INK)
    details = {
        "Direct": parts.interval_texts(total, LEVEL, "direct"),
        "Modelled": parts.interval_texts(total, LEVEL),
    }
    direct = {
        "type": "scatter",
        "mode": "markers",
        "name": "Direct estimate of the total, with its 90% interval",
        "marker": {"color": theme.INK, "size": 6},
        "showlegend": bool(total["direct"].notna().any()),
        "hovertext": parts.hover(total, details)["hovertext"],
        "hoverinfo": "text",
    }
    layout: parts.Trace = {"hovermode": "closest", "showlegend": True}

    if total["period"].nunique() == 1:
        names = parts.short_labels(stack["domain"])
        bars |= {"orientation": "h", "x": stack["estimate"], "y": np.zeros(len(stack)), "text": names}
        bars |= {"textposition": "inside", "insidetextanchor": "middle", "textfont": {"color": theme.INK}}
        direct |= {"x": total["direct"], "y": [0.7], "error_x": errors | {"thickness": 2}}
        labels = ["Modelled", "Direct" if direct["showlegend"] else "Direct (none)"]
        rows = parts.name_axis(labels, tickvals=[0, 0.7], range=[1, -0.5], showgrid=False)
        layout |= {"xaxis": parts.value_axis(LEVEL, showgrid=True), "yaxis": rows}
        layout["uniformtext"] = {"mode": "hide", "minsize": 11}
        return theme.style(go.Figure([bars, direct], layout), title, subtitle, height=300)

    days = parts.calendar(total["period"])
    bars |= {"x": days[stack["period"]].to_numpy(), "y": stack["estimate"]}
    direct |= {"x": days[total["period"]].to_numpy(), "y": total["direct"], "error_y": errors}
    layout |= {"xaxis": parts.time_axis(days), "yaxis": parts.value_axis(LEVEL), "bargap": 0.08}
    layout["annotations"] = _end_labels(stack, max(total["estimate"].max(), total["direct_upper"].max()))
    return theme.style(go.Figure([bars, direct], layout), title, subtitle, height=490).update_layout(
        margin_r=130
    )


def average_chart(
    cells: pd.DataFrame, total: pd.DataFrame, scale: Scale, title: str, subtitle: str
) -> go.Figure:
    """One model's `cells`, each as large as its weight, beside the total that is their weighted mean."""
    model = total["model"].iloc[0]
    colour, label = theme.model_colour(model), theme.model_label(model)
    one_period = total["period"].nunique() == 1
    along, across = ("x", "y") if one_period else ("y", "x")
    days = None if one_period else parts.calendar(total["period"])

    def drawn(rows: pd.DataFrame, column: str, row: int, name: str, marker: parts.Trace) -> parts.Trace:
        place = np.full(len(rows), row) if days is None else days[rows["period"]].to_numpy()
        hover = parts.hover(
            rows, {"Direct" if column == "direct" else label: parts.interval_texts(rows, scale, column)}
        )
        return parts.points(rows[column], place, name, marker) | {along: rows[column], across: place} | hover

    sizes = 3 + (27 if one_period else 11) * np.sqrt(cells["offset"] / cells["offset"].max())
    traces = [
        drawn(
            cells,
            "estimate",
            0,
            f"{label} estimates of the parts, sized by weight",
            {"color": colour, "size": sizes, "opacity": 0.35},
        )
    ]
    total = total.set_axis([-1] * len(total))  # so that a click on it opens no part
    for row, (column, prefix, name, marker) in enumerate([
        ("estimate", "", "Their weighted mean", {"color": colour, "symbol": "square"}),
        ("direct", "direct_", "Direct estimate of the total", {"color": theme.INK}),
    ], start=1):  # fmt: skip
        trace = drawn(
            total, column, row, name, marker | {"opacity": 1} | ({"size": 12} if one_period else {})
        )
        bars = parts.error_bars(
            total[column],
            total[f"{prefix}lower"],
            total[f"{prefix}upper"],
            marker["color"],
            2 if one_period else 1,
        )
        traces.append(trace | {f"error_{along}": bars, "showlegend": bool(total[column].notna().any())})

    names = ["Parts", "Modelled", "Direct" if total["direct"].notna().any() else "Direct (none)"]
    layout = {
        f"{along}axis": parts.value_axis(scale, scale.definition, showgrid=True, rangemode="normal"),
        f"{across}axis": parts.name_axis(names, showgrid=False) if days is None else parts.time_axis(days),
        "hovermode": "closest",
        "legend": {"itemsizing": "constant"},
    }
    return theme.style(go.Figure(traces, layout), title, subtitle, height=330 if one_period else 490)


def totals_against_direct(cells: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    """One model's totals, highest first, with what their parts come to and their gap from the direct one.

    The gap is relative for a figure that adds up, and otherwise a difference.
    """
    tree = AreaTree.of(cells)
    sums = np.where(tree.sizes > 0, tree.add_up(cells["estimate"], measure, cells["offset"]), np.nan)
    order = np.argsort(-tree.rank, kind="stable")[: len(tree.totals)]
    table = cells.assign(sum_of_parts=sums).iloc[order].reset_index(drop=True)
    gap = table["estimate"] - table["direct"]
    return table.assign(
        gap=gap / table["direct"].where(table["direct"] > 0) if measure.adds_up else gap,
        gap_in_se=gap / table["direct_se"].where(table["direct_se"] > 0),
    )


def _stacked(cells: pd.DataFrame) -> pd.DataFrame:
    """The largest parts and the sum of the rest (labelled -1), each with its `order` and `base`."""
    sizes = cells.groupby("domain")["estimate"].mean().sort_values(ascending=False)
    named = sizes.index[: MOST_PARTS if len(sizes) == MOST_PARTS else MOST_PARTS - 1]
    cells = cells.assign(order=cells["domain"].map({name: order for order, name in enumerate(named)}))
    rest = cells[cells["order"].isna()].groupby("period", as_index=False)["estimate"].sum()
    rest = rest.assign(domain=f"{len(sizes) - len(named):,} others", order=len(named), status="")
    stack = pd.concat([cells.dropna(subset="order"), rest.set_axis([-1] * len(rest))])
    stack = by_period(stack.sort_values("order"))
    return stack.assign(
        base=stack.groupby("period")["estimate"].cumsum().to_numpy() - stack["estimate"].to_numpy()
    )


def _end_labels(stack: pd.DataFrame, top: float) -> list[parts.Trace]:
    """The names of the parts beside the last bar, but for those too thin to point at."""
    labels: list[parts.Trace] = []
    last = stack[stack["period"] == stack["period"].iloc[-1]]
    for part, name in zip(last.itertuples(), parts.short_labels(last["domain"], 20), strict=True):
        y = part.base + part.estimate / 2
        room = y - labels[-1]["y"] if labels else top
        if min(room, 2 * part.estimate) >= _SHARE_NAMED * top:
            place = {"xref": "paper", "x": 1, "xanchor": "left", "y": y, "showarrow": False}
            labels.append(place | {"text": name, "font": {"size": 12}})
    return labels
