"""Charts and tables, each with its data as a download."""

import html
from collections.abc import Mapping
from typing import Any

import pandas as pd
import plotly.graph_objects as go
import streamlit as st

from sae_core.ui.links import open_series

_PLOT_CONFIG = {
    "displaylogo": False,
    "modeBarButtons": [["zoom2d", "resetScale2d", "toImage"]],
    "toImageButtonOptions": {"scale": 2},
}


def download(table: pd.DataFrame, key: str, label: str = "Download data", *, simulated: bool = False) -> None:
    """A button for a table as CSV, written when pressed. `key` names the file, so is never a user's text."""

    def contents() -> bytes:
        from sae_core.survey.csv_out import write_csv

        return write_csv(table.assign(simulated="yes") if simulated else table, None)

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
) -> None:
    """A chart, over a note in Markdown and a download of its table.

    With `link`, a click opens a series: the point's `customdata`, or its first item, is a position in `table`.
    """
    alt = html.unescape(figure.layout.title.text or "") or None
    with st.container(gap=None):
        event = st.plotly_chart(
            figure, theme=None, key=f"chart:{key}", config=_PLOT_CONFIG, alt=alt,
            on_select="rerun" if link else "ignore", selection_mode="points",
        )  # fmt: skip
        _footer(table, key, note, simulated)
    if link and (row := clicked_row(event)) is not None and row < len(table):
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
) -> None:
    """The named columns of a table, each with a heading or a column config, over a download of all of it.

    With `link`, choosing a cell opens the series of its row.
    """
    with st.container(gap="xxsmall"):
        event = st.dataframe(
            table[list(columns)], column_config=dict(columns), hide_index=True, height=height, placeholder="–",
            key=f"table:{key}", on_select="rerun" if link else "ignore", selection_mode="single-cell",
        )  # fmt: skip
        _footer(table, key, note, simulated)
    if link and (cells := event["selection"]["cells"]):
        open_series(table.iloc[cells[0][0]].to_dict())


def number(label: str, digits: int = 0, unit: str = "", help: str | None = None) -> Any:
    """A table column of numbers with separators."""
    return st.column_config.NumberColumn(label, format=f"%,.{digits}f{unit.replace('%', '%%')}", help=help)


def percent(label: str, help: str | None = None) -> Any:
    """A table column of fractions, shown as percentages."""
    return st.column_config.NumberColumn(label, format="percent", step=0.001, help=help)


def _footer(table: pd.DataFrame, key: str, note: str, simulated: bool) -> None:
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        st.caption(f"**Simulated data.** {note}" if simulated else note or "&nbsp;", width="stretch")
        download(table, key, simulated=simulated)
