"""How a fit went: its verdict in plain words, the plots of its chains, and its residuals."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sae_core.areas import DOMAIN
from sae_core.charts import parts, theme
from sae_core.measures import RATE
from sae_core.models.model import MOST_APPROXIMATION_ERROR
from sae_core.review.adequacy import Panel
from sae_core.sampling.settings import LEAST_ESS, MOST_DIVERGENT, MOST_RHAT, USUAL_RHAT

VERDICTS = ("Failed", "Not converged", "Not run", "Converged, with divergences", "Converged")
"""Worst first."""
_PER_CELL = ("theta", "sampling_variance")
_RANK_BINS = 10
_MOST_DOTS = 1500
# From Paul Tol's muted palette, so that no chain has the colour of a model.
_CHAIN_COLOURS = ("#332288", "#88CCEE", "#999933", "#882255", "#DDCC77", "#777777")


def with_verdicts(fits: pd.DataFrame) -> pd.DataFrame:
    """Fits with a `verdict`, worst first."""
    divergent = fits["divergences"] / (fits["chains"] * fits["draws"])
    cases = [
        fits["state"] == "failed",
        (fits["state"] == "done") & ~fits["converged"],
        fits["state"] == "pending",
        divergent > MOST_DIVERGENT,
    ]
    grade = np.select(cases, range(len(cases)), len(cases))
    table = fits.assign(grade=grade, verdict=np.array(VERDICTS)[grade], divergent_share=divergent)
    return table.sort_values(["grade", "min_ess"], kind="stable", ignore_index=True).drop(columns="grade")


def explain(fit: Any) -> str:
    """What a row of `with_verdicts` means for someone who does not know the sampler."""
    if fit["state"] == "failed":
        return f"This fit gave no estimates: {fit['error']}"
    if fit["state"] == "pending":
        return "The run stopped before this fit was made. Resume it from the list of runs."
    noise = f"Their Monte Carlo error is at most {fit['max_mcse_ratio']:.0%} of an estimate's standard error."
    if pd.notna(error := fit.get("approximation_error")):
        return (
            f"It was solved without a sampler. No cell's draws lie more than {error:.2f} standard errors "
            f"from its exact posterior, {'and' if error <= MOST_APPROXIMATION_ERROR else 'but only'} "
            f"{MOST_APPROXIMATION_ERROR} is allowed. The estimates rest on {fit['min_ess']:,.0f} "
            f"independent draws. {noise}"
        )
    rhat, ess = fit["max_rhat"], fit["min_ess"]
    if not rhat <= MOST_RHAT:
        agreement = f"The chains disagree (R-hat reaches {rhat:.3f}, and must be at most {MOST_RHAT})."
    elif (of_parameter := fit["max_parameter_rhat"]) > MOST_RHAT:
        agreement = (
            "The chains agree on the estimates, but not on one of the model's parameters "
            f"(its R-hat is {of_parameter:.3f}, and must be at most {MOST_RHAT})."
        )
    elif not fit["converged"] and ess >= LEAST_ESS:
        agreement = f"The chains disagree a little: {fit['share_rhat_high']:.0%} of R-hats pass {USUAL_RHAT}."
    else:
        agreement = f"The chains agree (R-hat is {rhat:.3f} at worst)."
    sentences = [
        agreement,
        f"Every estimate rests on the equivalent of {ess:,.0f} independent draws or more, "
        f"{'and' if ess >= LEAST_ESS else 'but'} {LEAST_ESS:,.0f} are needed.",
        noise,
    ]
    if fit["divergent_share"] > MOST_DIVERGENT:
        sentences.append(
            f"{fit['divergent_share']:.1%} of the draws diverged, so the intervals may be too narrow."
        )
    if fit["attempts"] > 1:
        sentences.append(f"It was run {fit['attempts']:.0f} times, each longer than the last.")
    if not fit["converged"]:
        sentences.append("Do not publish these estimates: fit again with more warm-up and draws.")
    return " ".join(sentences)


def in_fit(table: pd.DataFrame, fit: Any) -> pd.DataFrame:
    """The rows of a run's cells that one fit made, in the order of its draws."""
    first, _, last = fit["period"].partition(":")
    own = (table["model"] == fit["model"]) & (table["industry"] == fit["industry"])
    return table[own if last else own & (table["period"] == first)].reset_index(drop=True)


def traceable(draws: dict[str, np.ndarray], cells: pd.DataFrame, most: int = 60) -> dict[str, np.ndarray]:
    """(chain, draw) arrays by name: the estimates that mixed worst, then the model's parameters."""
    traces = {}
    for cell in cells.dropna(subset="ess_bulk").nsmallest(most, "ess_bulk").itertuples():
        place = ", ".join(part for part in (cell.domain, cell.period) if part)
        traces[f"Estimate: {place}" + ("" if cell.level == DOMAIN else f" ({cell.level})")] = draws["theta"][
            :, :, cell.Index
        ]
    for name, values in draws.items():
        if name not in _PER_CELL and values.shape[2:] != (len(cells),):
            for position in list(np.ndindex(values.shape[2:]))[-most:]:
                index = f"[{', '.join(str(at + 1) for at in position)}]" if position else ""
                traces[name + index] = values[(..., *position)]
    return traces


def rank_counts(draws: np.ndarray, bins: int = _RANK_BINS) -> np.ndarray:
    """How many of each chain's draws fall in each equal bin of the pooled ranks."""
    ranks = pd.Series(draws.ravel()).rank().to_numpy().reshape(draws.shape)
    return np.array([np.histogram(chain, bins, (0.5, draws.size + 0.5))[0] for chain in ranks])


def chains_chart(draws: np.ndarray, title: str) -> go.Figure:
    """The trace of one quantity's (chain, draw) array, beside its rank plot."""
    counts = rank_counts(draws)
    even = draws.shape[1] / _RANK_BINS
    middles = (np.arange(_RANK_BINS) + 0.5) / _RANK_BINS
    tallest = 1.15 * counts.max()
    traces: list[parts.Trace] = []
    shapes = []
    for chain, values in enumerate(draws):
        colour = _CHAIN_COLOURS[chain % len(_CHAIN_COLOURS)]
        name = f"Chain {chain + 1}"
        line = {"type": "scatter", "mode": "lines", "line": {"color": colour, "width": 1}, "opacity": 0.8}
        traces.append(line | {"x0": 1, "y": values, "name": name, "hovertemplate": "%{y:,.4r}"})
        bars: parts.Trace = {"type": "bar", "x": middles, "marker": {"color": colour}}
        bars |= {"y": counts[chain] / tallest, "base": -chain, "hoverinfo": "skip", "showlegend": False}
        traces.append(bars | parts.on_panel("2"))
        shapes.append(parts.rule("2", y=even / tallest - chain))
    layout = (
        parts.panel_axes(0, 2, 1, {"title": {"text": "Draw"}}, {}, (0.05, 0))
        | parts.panel_axes(
            1, 2, 1, parts.value_axis(RATE, "Rank among all draws"), {"visible": False}, (0.05, 0)
        )
        | {"shapes": shapes, "barmode": "overlay", "bargap": 0.06}
    )
    layout["annotations"] = [
        parts.panel_title("Trace: the chains should overlap, with no drift", ""),
        parts.panel_title("Ranks: each chain's bars should be about level", "2"),
    ]
    return theme.style(go.Figure(traces, layout), title, height=380, headroom=26)


def adequacy_chart(panels: list[Panel], model: str, title: str) -> go.Figure:
    """Three panels to a row. Every panel has the same cells, so a click names one of them."""
    rows, traces, layout, headings = -(-len(panels) // 3), [], parts.Trace(), []
    for position, panel in enumerate(panels):
        number, points = parts.panel_number(position), panel.some(_MOST_DOTS)
        on = parts.on_panel(number)
        x: parts.Trace = {"title": {"text": theme.escape(panel.x_title)}}
        if panel.logged:
            x = parts.log_axis(points["x"], theme.escape(panel.x_title))
        if panel.periods:
            steps = sorted(panel.periods)[:: 1 + len(panel.periods) // 5]
            x |= {"tickvals": steps, "ticktext": [panel.periods[step] for step in steps]}
        y = {"title": {"text": theme.escape(panel.y_title)}, "zeroline": not panel.diagonal}
        layout |= parts.panel_axes(position, 3, rows, x, y, (0.07, 0.32 / rows))
        headings.append(parts.panel_title(theme.escape(panel.title), number))
        hover = parts.hover(points, {"Residual": points["residual"].map("{:+.2f}".format)})
        traces.append(parts.points(points["x"], points["y"], "", {"color": theme.FAINT}, **on, **hover))
        if panel.diagonal:
            traces.append(parts.diagonal(points["x"].to_numpy()) | on)
        else:
            line = {"mode": "lines", "line": {"color": theme.model_colour(model)}, "hoverinfo": "skip"}
            traces.append({"type": "scatter", **panel.trend.to_dict("list"), **line, **on})
    figure = go.Figure(traces, layout | {"annotations": headings, "showlegend": False})
    return theme.style(figure, title, height=90 + 270 * rows, headroom=24)
