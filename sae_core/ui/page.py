"""The list of pages, and the parts that each one starts and ends with."""

from collections.abc import Callable
from typing import Any, NoReturn

import streamlit as st
from streamlit.runtime.pages_manager import PagesManager

from sae_core.errors import SaeError
from sae_core.ui.links import page_file
from sae_core.ui.text import escape

SECTIONS = {
    "Explore": {
        "series": ("Series", "show_chart"),
        "industries": ("Across industries", "functions"),
        "map": ("Map", "map"),
        "change": ("Change", "trending_up"),
        "imputed": ("Imputed months", "grid_on"),
        "compare": ("Compare", "compare_arrows"),
    },
    "Check": {
        "review": ("Review", "fact_check"),
        "shrinkage": ("Shrinkage", "compress"),
        "variances": ("Variances", "scatter_plot"),
        "benchmarking": ("Benchmarking", "stacked_bar_chart"),
        "diagnostics": ("Diagnostics", "monitor_heart"),
    },
    "Estimate": {
        "data": ("Data", "table"),
        "fit": ("Fit", "play_circle"),
        "study": ("Study", "science"),
    },
}
"""Each page's file stem, which is also its URL path, with its title and icon."""


def navigation() -> Any:
    """Register the pages, and return the one the URL asks for."""
    pages = [
        st.Page(page_file(page), title=f"{title} · SAE Counts", url_path=page, default=page == "series")
        for section in SECTIONS.values()
        for page, (title, _) in section.items()
    ]
    return st.navigation(pages, position="hidden")


def page_header(title: str, lead: str = "") -> None:
    """The first call of every page: its heading, and a sentence or two of Markdown on what it is for."""
    if PagesManager.uses_pages_directory:
        # Until st.navigation has run once, Streamlit serves a deep link straight from pages/, without app.py.
        navigation()
        st.rerun()
    with st.container(key="page-header", gap=None):
        st.title(title, anchor=False)
        if lead:
            st.markdown(lead)


def controls() -> Any:
    """A row for a page's controls: `with controls(): ...`."""
    return st.container(horizontal=True, vertical_alignment="bottom", gap="small")


def nothing_to_show(reason: str = "") -> NoReturn:
    """End the page, saying why in Markdown."""
    if reason:
        st.info(reason)
    st.stop()


def attempt(action: Callable[[], object]) -> None:
    """A button's callback that reports a refusal: another viewer may have got there first."""
    try:
        action()
    except (SaeError, OSError) as error:
        st.toast(escape(error), duration="long")
