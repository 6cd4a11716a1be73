"""Choose or upload a table, and see what was read."""

import streamlit as st

from sae_core.ui import data_sources, selection
from sae_core.ui.context import read_only
from sae_core.ui.data_choice import choice
from sae_core.ui.page import controls, page_header

SOURCES = {"example": "An example", "upload": "Upload a table", "records": "Respondent records"}
SHOW = {
    "example": data_sources.from_example,
    "upload": data_sources.from_upload,
    "records": data_sources.from_records,
}

page_header("Data", "Choose the direct estimates to fit, and check that they were read as you meant.")
chosen = choice()
# Until this run has read one, so that a table with problems never leaves an earlier one to be fitted.
chosen.survey = None

with controls():
    chosen.source = "example" if read_only() else selection.switch("Source", "source", SOURCES, chosen.source)
    if chosen.source == "example":
        data_sources.example_picker()
    st.space("stretch")
    data_sources.template_button()

SHOW[chosen.source]()
