"""The frame around every page: the look, the choice of run and the menu. Start it with `sae app`."""

from pathlib import Path

import streamlit as st

from sae_core.charts import preload
from sae_core.ui import head_start

LOOK = Path(head_start.__file__).parent / "look"

st.html(LOOK / "style.css")
head_start.fetch("PlotlyChart")
preload.wait()
# ruff: noqa: E402

from sae_core.errors import SaeError
from sae_core.ui import context, selection
from sae_core.ui.page import escape, navigation, run_page, show_menu


def pick_run() -> None:
    names = context.run_names()
    if context.ITEMS_EXAMPLE_NAME not in names.values() and not context.read_only():
        names[context.ITEMS_EXAMPLE] = context.ITEMS_EXAMPLE_NAME
    wanted = context.current_run_id()
    st.session_state["selection:run"] = wanted if wanted in names else None
    st.selectbox(
        "Run",
        list(names),
        format_func=lambda run_id: names.get(run_id, run_id),
        key="selection:run",
        on_change=lambda: selection.update(run=st.session_state["selection:run"]),
        placeholder="Choose a run",
    )


# A file, because Streamlit fetches emoji and Material page icons from other hosts.
st.set_page_config(page_icon=str(LOOK / "icon.svg"), layout="wide", initial_sidebar_state=232)
page = navigation()
selection.start_page()
st.logo(str(LOOK / "logo.svg"), icon_image=str(LOOK / "icon.svg"), size="large")
try:
    with st.sidebar:
        pick_run()
        show_menu(context.read_only())
    run_page(page)
except SaeError as error:
    st.error(escape(error))
