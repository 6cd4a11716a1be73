"""The list of pages, and the parts that each one starts and ends with."""

import re
import threading
import time
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from typing import Any, NoReturn

import streamlit as st

from sae_core.errors import SaeError
from sae_core.ui.selection import HOME, forward, link, page_file, subject_in_view

SECTIONS = {
    "": {"summary": ("Summary", "home")},
    "1 · Data": {"data": ("Data", "table")},
    "2 · Fit": {"fit": ("Fit", "play_circle"), "study": ("Study", "science")},
    "3 · Explore": {
        "series": ("Series", "show_chart"),
        "shrinkage": ("Shrinkage", "compress"),
        "map": ("Map", "map"),
        "change": ("Change", "trending_up"),
        "totals": ("Totals", "functions"),
        "imputed": ("Imputed cells", "grid_on"),
    },
    "4 · Review": {
        "review": ("Review", "fact_check"),
        "compare": ("Compare", "compare_arrows"),
        "diagnostics": ("Diagnostics", "monitor_heart"),
    },
    "5 · Publish": {"publish": ("Publish", "publish")},
}
"""Each page's file stem, which is also its URL path, with its title and icon."""
MERGED = ("benchmarking", "industries", "precision", "variances")
"""Released paths that are now views of other pages. A server's first visitor can reach only files."""
_PUNCTUATION = re.compile(r"[!-/:-@\[-`{-~]")
# Streamlit finds links, emoji, icons and arrows after it has undone the backslashes.
_STILL_READ = re.compile(
    r"(?<=[:@])(?=\w)|(?<=www)(?=\.)|(?<=[-<>~])(?=[-=>])|(?<=:)(?=[/+-])", re.IGNORECASE
)
_WORD_JOINER = "\u2060"
_FRAMED = ContextVar("framed", default=False)
_MENU = "page:menu"
_DOUBLE_CLICK_SECONDS = 3


def navigation() -> Any:
    """Register the pages, and return the one the URL asks for."""
    pages = [
        st.Page(page_file(page), title=f"{title} · SAE Counts", url_path=page, default=page == HOME)
        for section in SECTIONS.values()
        for page, (title, _) in section.items()
    ]
    pages += [st.Page(page_file(page), title="SAE Counts", url_path=page) for page in MERGED]
    return st.navigation(pages, position="hidden")


def show_menu(read_only: bool) -> None:
    """The links to every page. They are drawn before the page, so that it never appears without them."""
    st.session_state[_MENU] = redraw = {}
    with st.container(key="menu", gap=None):
        for section, pages in SECTIONS.items():
            if section:
                st.caption(section)
            for page, (title, icon) in pages.items():
                look: Any = {"label": "Runs" if page == "fit" and read_only else title}
                look["icon"] = f":material/{icon}:"
                place = st.page_link(page_file(page), query_params=link(page), **look)
                redraw[page] = link(page), partial(place.page_link, page_file(page), **look)


def update_menu() -> None:
    """Have the menu carry what the page has since put in the URL, and the industry and area in view."""
    for page, (drawn, draw) in st.session_state.get(_MENU, {}).items():
        if (wanted := link(page, **subject_in_view())) != drawn:
            draw(query_params=wanted)


def run_page(page: Any) -> None:
    """Run what `navigation` gave, inside the frame that app.py has drawn."""
    token = _FRAMED.set(True)
    try:
        page.run()
        update_menu()
    finally:
        _FRAMED.reset(token)


def page_header(title: str, lead: str = "") -> None:
    """The first call of every page: its heading, and a sentence or two of Markdown on what it is for."""
    _enter_frame()
    with st.container(key="page-header", gap=None):
        st.title(title, anchor=False)
        if lead:
            st.markdown(lead)


def merged_into(page: str, view: str | None = None, **changes: str | None) -> None:
    """All that the script of a MERGED path does."""
    _enter_frame()
    forward(page, view, **changes)


def _enter_frame() -> None:
    if not _FRAMED.get():
        # Until st.navigation has run once, Streamlit serves a deep link straight from pages/, without app.py.
        navigation()
        st.rerun()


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


def once(key: str, action: Callable[[], object]) -> None:
    """Do what a button is for, unless this is the second half of a double click.

    That comes in a thread of its own, perhaps while the first is at work. `action` must draw nothing.
    """
    lock, ended = st.session_state.setdefault("page:clicks", (threading.Lock(), {}))
    with lock:
        if key not in ended or time.monotonic() - ended[key] > _DOUBLE_CLICK_SECONDS:
            action()
            ended[key] = time.monotonic()


def escape(text: object) -> str:
    """Text for anything that Streamlit reads as Markdown: labels, captions, messages and radio options.

    The options of a selectbox or multiselect, and the cells of a dataframe, need no escaping.
    """
    lines = (_STILL_READ.sub(_WORD_JOINER, line.strip()) for line in str(text).splitlines())
    return "  \n".join(_PUNCTUATION.sub(r"\\\g<0>", line) for line in lines)
