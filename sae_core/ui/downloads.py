"""A download that may take long to make, or may fail."""

from collections.abc import Callable

import streamlit as st

from sae_core.errors import SaeError
from sae_core.ui.page import escape

MOST_CELLS_ON_A_CLICK = 20_000
"""Streamlit gives up after three minutes on a file that is made on the click."""
_SECONDS_BETWEEN_LOOKS = 2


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
    """One button for a file of few cells. A larger one is first prepared, with no limit on the time."""
    if cells > MOST_CELLS_ON_A_CLICK:
        prepared(what, make, file, mime, icon, version=version, button=f"Prepare the {what}")
        return
    failures: list[Exception] = []

    def attempt() -> str | bytes:
        failures.clear()
        try:
            return make()
        except (SaeError, OSError) as error:
            failures.append(error)
            raise

    def show_failures() -> None:
        for error in failures:
            _show_failure(what, error)

    st.download_button(f"Download the {what}", attempt, file, mime, on_click="ignore", icon=icon)
    # The click is served outside the script, where nothing can be shown, and Streamlit hides the error.
    st.fragment(show_failures, run_every=_SECONDS_BETWEEN_LOOKS)()


def prepared(
    what: str,
    make: Callable[[], str | bytes],
    file: str,
    mime: str,
    icon: str,
    *,
    version: object,
    button: str,
    disabled: bool = False,
) -> None:
    """A button that makes a file. It is then offered while `version`, all that decides it, is the same."""
    key, place = f"prepared:{what}", st.empty()
    if key in st.session_state and st.session_state[key][0] != version:
        del st.session_state[key]
    if key not in st.session_state and place.button(button, icon=icon, disabled=disabled):
        try:
            with place, st.spinner(f"Writing the {what}. Stay on this page.", show_time=True):
                st.session_state[key] = version, make()
        except (SaeError, OSError) as error:
            _show_failure(what, error)
    if key in st.session_state:
        label, content = f"Download the {what}", st.session_state[key][1]
        place.download_button(label, content, file, mime, on_click="ignore", icon=icon, type="primary")


def _show_failure(what: str, error: Exception) -> None:
    st.error(escape(f"The {what} could not be made. {error}"))
