"""Charts and tables, each with its data as a download."""

import html
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd
import plotly.graph_objects as go
import streamlit as st

from sae_core.areas import labelled
from sae_core.charts.parts import Precision, listed
from sae_core.charts.theme import model_label
from sae_core.estimates import CELL
from sae_core.measures import Measure, Scale
from sae_core.periods import parse_period
from sae_core.release.core import Release
from sae_core.release.seasons.adjusted import CHANGED, methods_used
from sae_core.release.seasons.patterns import NO_SEASONS, STL, X13
from sae_core.release.seasons.x13 import find_program
from sae_core.survey.editing.listing import in_force
from sae_core.survey.files.writing import csv_bytes
from sae_core.ui.context import NOTICES, current_run_id, load_run, showing_example
from sae_core.ui.page import escape
from sae_core.ui.selection import open_series

MEANINGS = {
    "cv": (
        "A CV (coefficient of variation) is the standard error divided by the estimate: the smaller, the "
        "more precise."
    ),
    "se": "A standard error is how far an estimate typically lies from the true value.",
    "shrinkage": (
        "Shrinkage is the weight that an estimate puts on the regression (what the predictors and the other "
        "areas suggest) and not on its own sample."
    ),
    "errors": (
        "The **reported** error is the survey's own figure for a direct estimate, often too low in a small "
        "sample. The **smoothed** error is the model's steadier figure for that same direct estimate. The "
        "**modelled** error belongs to the model's estimate, and is published with it."
    ),
}
"""Terms in plain words, for wherever they appear."""
NO_TOTALS = (
    "This run has no totals. A total of rates, percentages or means is their weighted mean, and the table "
    "gave no sizes (offsets) to weight them by. To have totals, add a column of sizes and fit again."
)

_MOST_EDITS = 3
_PLOT_CONFIG = {
    "displaylogo": False,
    "modeBarButtons": [["zoom2d", "resetScale2d", "toImage"]],
    "toImageButtonOptions": {"scale": 2},
}


def download(table: pd.DataFrame, key: str, label: str = "Download data", *, simulated: bool = False) -> None:
    """A button for a table as CSV, written when pressed. `key` names the file, so is never a user's text."""

    labels = {
        "notice": st.session_state.get(NOTICES) if _is_of_cells(table) else "",
        "simulated": simulated and "yes",
    }

    def contents() -> bytes:
        return csv_bytes(table.assign(**{name: text for name, text in labels.items() if text}))

    st.download_button(
        label, contents, f"{key}.csv", "text/csv",
        key=f"download:{key}", on_click="ignore", type="tertiary", icon=":material/download:",
    )  # fmt: skip


def show_chart(
    figure: go.Figure,
    table: pd.DataFrame,
    key: str,
    *,
    note: str = "",
    link: bool = False,
    simulated: bool = False,
    edits: bool = True,
    on_click: Callable[[dict[str, Any]], None] | None = None,
) -> None:
    """A chart, over a note in Markdown and a download of its table.

    With `link`, a click opens a series: a point's `customdata`, or its first item, is a position in `table`.
    Or `on_click` is given the point, once. With `edits`, any edit to a cell of the table is told beneath.
    """
    # These are in the figure itself, so that a saved picture says so too.
    subtitle = listed(figure.layout.title.subtitle.text or "", season_label(table))
    if simulated and "simulated" not in f"{figure.layout.title.text} {subtitle}".lower():
        subtitle = listed("Simulated data", subtitle)
    figure.layout.title.subtitle.text = subtitle
    alt = html.unescape(figure.layout.title.text or "") or None
    # A new key clears the selection, so that the same point can be clicked again.
    clicks = st.session_state.get(f"clicks:{key}", 0)
    widget = f"chart:{key}:{clicks}" if clicks else f"chart:{key}"

    def clicked() -> None:
        if on_click and (points := st.session_state[widget]["selection"]["points"]):
            st.session_state[f"clicks:{key}"] = clicks + 1
            on_click(points[0])

    with st.container(gap=None):
        event = st.plotly_chart(
            figure, theme=None, key=widget, config=_PLOT_CONFIG, alt=alt,
            on_select=clicked if on_click else "rerun" if link else "ignore", selection_mode="points",
        )  # fmt: skip
        show_footer(table, key, f"{note} {_withheld(table)}".strip(), simulated)
        if edits:
            _tell_edits(table)
    if link and (row := clicked_row(event)) is not None and 0 <= row < len(table):
        open_series(table.iloc[row].to_dict())


def clicked_row(event: Any) -> int | None:
    """The table position that a clicked point carries, if any."""
    for point in event["selection"]["points"]:
        value = point.get("customdata")
        if isinstance(value, Mapping):  # how a row of a numeric array comes back from the browser
            value = value.get("0")
        elif isinstance(value, list):
            value = value[0]
        if isinstance(value, int | float):
            return int(value)
    return None


def show_table(
    table: pd.DataFrame,
    key: str,
    columns: Mapping[str, Any],
    *,
    note: str = "",
    link: bool = False,
    simulated: bool = False,
    height: Any = "auto",
    footer: bool = True,
    follow: Callable[[dict[Any, Any]], None] = open_series,
) -> None:
    """The named columns of a table, each with a heading or a column config, over a download of all of it.

    With `link`, choosing a cell opens the series of its row, or whatever `follow` does with the row.
    """
    shown = labelled(table) if "level" in table and table["level"].nunique() > 1 else table
    with st.container(gap="xxsmall"):
        event: Any = st.dataframe(
            in_units(shown, columns), column_config=dict(columns), hide_index=True, height=height,
            placeholder="–", key=f"table:{key}", on_select="rerun" if link else "ignore",
            selection_mode="single-cell",
        )  # fmt: skip
        if footer:
            labels = ["Simulated data" if simulated else "", season_label(table)]
            told = [*(f"{label}." for label in labels if label), note, _withheld(table)]
            show_footer(table, key, " ".join(filter(None, told)), simulated)
    if link and (cells := event["selection"]["cells"]):
        follow(table.iloc[cells[0][0]].to_dict())


def number(label: str, digits: int = 0, unit: str = "", help: str | None = None) -> Any:
    """A table column of numbers with separators."""
    return st.column_config.NumberColumn(label, format=f"%,.{digits}f{unit.replace('%', '%%')}", help=help)


class _Hundredths(dict[str, Any]):
    """The configuration of a column of fractions, which `in_units` multiplies by 100."""


def percent(label: str, help: str | None = None, *, digits: int = 1, unit: str = "%") -> Any:
    """A table column of fractions, shown as percentages. Streamlit's own format cuts them off unrounded."""
    return _Hundredths(number(label, digits, unit, help))


def in_units(table: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    scaled = {name: 100 * table[name] for name, config in columns.items() if isinstance(config, _Hundredths)}
    return table[list(columns)].assign(**scaled)


def season_label(table: pd.DataFrame) -> str:
    """Whether a table's months or quarters are seasonally adjusted. Other tables have nothing to say."""
    if "seasons" in table and len(table):
        if table["seasons"].isin(CHANGED).any():
            return f"Seasonally adjusted by {methods_used(table.dropna(subset='seasons'))}"
        return "No seasons found" if (table["seasons"] == NO_SEASONS).any() else "Too short to adjust"
    if "adjusted" in table:
        method = X13 if st.query_params.get("adjusted") != "stl" and find_program() else STL
        return f"Seasonally adjusted by {method}" if table["adjusted"].any() else "Not seasonally adjusted"
    period = parse_period(table["period"].iloc[0]) if _is_of_cells(table) and len(table) else None
    return "Not seasonally adjusted" if period and period.per_year > 1 else ""


def value_column(
    label: str,
    scale: Scale,
    values: Iterable[float],
    errors: Iterable[float] = (),
    *,
    change: bool = False,
    help: str | None = None,
) -> Any:
    """A table column of figures on a scale, with the decimals that suit `values` and their `errors`.

    With `change` they are differences or standard errors, which for a percentage are in points.
    """
    digits = scale.decimals(values, errors)
    if scale.is_rate:
        return percent(
            f"{label} (points)" if change else label, help, digits=digits, unit="" if change else "%"
        )
    unit = (scale.change_unit if change else scale.unit).strip()
    if unit in ("", "%"):
        return number(label, digits, unit, help)
    return number(f"{label} ({unit})", digits, help=help)


def estimate_columns(cells: pd.DataFrame, scale: Scale, *, direct: bool = True) -> dict[str, Any]:
    """The usual columns for cells that are on this scale and have their CVs."""
    headings = {"direct": "Direct"} if direct else {}
    headings |= {"estimate": "Estimate", "lower": "90% from", "upper": "90% to"}
    columns = {"n": number("Respondents")} if direct and cells["n"].notna().any() else {}
    columns |= {
        name: value_column(heading, scale, cells["estimate"], cells["se"])
        for name, heading in headings.items()
    }
    precision = Precision.of(scale.measure)
    return columns | {
        precision.column: precision_column(precision.heading, scale.measure, cells[precision.column])
    }


def precision_column(label: str, measure: Measure, values: Iterable[float]) -> Any:
    """A table column of CVs or, for a mean, of standard errors."""
    precision = Precision.of(measure)
    return value_column(label, precision.scale, values, help=MEANINGS[precision.column])


def figures(values: Mapping[str, str]) -> None:
    """Headline figures, from label to text, at the right of a row of controls."""
    st.space("stretch")
    for label, value in values.items():
        st.metric(label, value, width="content")


def warn_of_unconverged(cells: pd.DataFrame) -> None:
    """Say so where any of the estimates in view comes from a fit that did not converge."""
    doubtful = cells[~cells["converged"].astype(bool)]
    if len(doubtful):
        models = ", ".join(model_label(model) for model in doubtful["model"].unique())
        st.warning(
            f"{len(doubtful):,} of the {len(cells):,} estimates here come from fits that did not converge "
            f"({models}). Do not publish them; Diagnostics says more.",
            icon=":material/warning:",
        )


def _is_of_cells(table: pd.DataFrame) -> bool:
    return {"model", "period", "domain"} <= set(table)


def _withheld(table: pd.DataFrame) -> str:
    count = table["suppressed"].eq(True).sum() if "suppressed" in table else 0
    return f"{count:,} suppressed {'is' if count == 1 else 'are'} not shown." if count else ""


def _tell_edits(table: pd.DataFrame) -> None:
    if showing_example() or not {"model", *CELL} <= set(table):
        return
    run = load_run(current_run_id())
    edits = in_force(Release.of(run).edits) if run.survey.edits else run.edits
    edits = edits.merge(table[CELL].drop_duplicates().astype("str")) if len(edits) else edits
    told = [
        f"**{escape(listed(edit['domain'], edit['period']))}.** "
        f"{escape(edit['summary'])} {escape(edit['signature'])}"
        for edit in edits.head(_MOST_EDITS).to_dict("records")
    ]
    if len(edits) > _MOST_EDITS:
        told.append(f"Review lists {len(edits) - _MOST_EDITS:,} more edited cells.")
    if told:
        st.caption("  \n".join(told))


def show_footer(table: pd.DataFrame, key: str, note: str, simulated: bool) -> None:
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        st.caption(note or "&nbsp;", width="stretch")
        download(table, key, simulated=simulated)
