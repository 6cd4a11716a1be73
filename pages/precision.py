"""A released link, which now opens a view of Shrinkage."""

import streamlit as st

from sae_core.ui.page import merged_into

given = st.query_params
view = given.get("view", "areas" if "against" in given else "gain")
merged_into("shrinkage", view, against=given.get("against", "n" if view == "areas" else None))
