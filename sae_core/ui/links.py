"""Links that carry the selection to another page. A page is named by its file's stem."""

from collections.abc import Mapping
from typing import Any

import streamlit as st

from sae_core.ui import selection


def page_file(page: str) -> str:
    return f"pages/{page}.py"


def page_link(page: str, label: str, *, icon: str | None = None, **changes: str | None) -> None:
    """A link to a page. The label is Markdown."""
    st.page_link(page_file(page), label=label, icon=icon, query_params=selection.carried(**changes))


def go_to(page: str, **changes: str | None) -> None:
    """Leave for a page now."""
    st.switch_page(page_file(page), query_params=selection.carried(**changes))


def series_link(cell: Mapping[Any, Any], label: str = "Open its series") -> None:
    """A link to the series of a cell: a row with `domain`, and any of industry, level, period and model."""
    page_link("series", label, icon=":material/show_chart:", **_cell_parameters(cell))


def open_series(cell: Mapping[Any, Any]) -> None:
    """Leave for the series of a cell now."""
    go_to("series", **_cell_parameters(cell))


def _cell_parameters(cell: Mapping[Any, Any]) -> dict[str, Any]:
    known = {name: str(cell[name]) for name in ("industry", "period", "model") if name in cell}
    level = cell.get("level")
    return known | {"area": str(cell["domain"]), "level": None if level == "domain" else level}
