"""A download that may take long to make."""

from collections.abc import Callable

import streamlit as st

from sae_core.errors import SaeError
from sae_core.ui.page import escape

MOST_CELLS_ON_A_CLICK = 20_000
"""Streamlit gives up after three minutes on a file that is made on the click, and hides any error."""


def download(
    what: str,
    make: Callable[[], str | bytes],
    file: str,
    mime: str,
    icon: str,
    *,
    cells: int,
    version: object,
) -> None:
    """One button for a file of few cells. A larger one is first prepared, with no limit on the time.

    It is then offered for as long as `version`, which stands for all that decides its contents, is the same.
    """
    label, key = f"Download the {what}", f"prepared:{what}"
    if cells <= MOST_CELLS_ON_A_CLICK:
        st.download_button(label, make, file, mime, on_click="ignore", icon=icon)
        return
    if key in st.session_state and st.session_state[key][0] != version:
        del st.session_state[key]
    place = st.empty()
    if key not in st.session_state and place.button(f"Prepare the {what}", icon=icon):
        try:
            with place, st.spinner(f"Writing {cells:,} cells. Stay on this page.", show_time=True):
                st.session_state[key] = version, make()
        except (SaeError, OSError) as error:
            place.error(escape(f"The {what} could not be made. {error}"))
    if key in st.session_state:
        content = st.session_state[key][1]
        place.download_button(label, content, file, mime, on_click="ignore", icon=icon, type="primary")
