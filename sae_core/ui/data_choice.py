"""The table chosen on the Data page, which the Fit page fits."""

import streamlit as st

from sae_core.survey import Survey

_CHOSEN = "data:survey"


def current_survey() -> Survey | None:
    """The table that this viewer last read without problems, if any."""
    return st.session_state.get(_CHOSEN)
