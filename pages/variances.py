"""Reported sampling variances against the model's."""

import streamlit as st

from sae_core.charts.precision import variance_chart, variances_by_respondents, with_sampling_errors
from sae_core.ui.context import current_run
from sae_core.ui.display import number, percent, show_chart, show_table, warn_of_unconverged
from sae_core.ui.page import controls, nothing_to_show, page_header
from sae_core.ui.pickers import pick_domains_against_size, slice_name

page_header(
    "Variances",
    "A variance reported from a few respondents is itself noisy, or missing. These are the sampling errors "
    "of the *direct* estimates, as reported and as the model smooths them.",
)
run = current_run()
with controls():
    cells, against = pick_domains_against_size(run)

cells = with_sampling_errors(cells)
if cells["smoothed_se"].isna().all():
    nothing_to_show("The model gives no sampling variance for these areas.")

warn_of_unconverged(cells)
unusable = int((cells["status"] == "no_variance").sum())
subtitle = f"{unusable:,} of {len(cells):,} cells were sampled but reported no usable variance"
note = "An imputed cell has the variance that a sample of one would have. Click a point for its series."
if cells.loc[cells["status"] == "imputed", "smoothed_se"].isna().all():
    note = "Click a point for its series."
figure = variance_chart(cells, against, slice_name("Sampling errors", cells), subtitle)
show_chart(figure, cells, "variances", note=note, link=True, simulated=run.simulated)

if cells["n"].notna().any():
    st.subheader("Medians by sample size", anchor=False)
    columns = {
        "respondents": "Respondents",
        "cells": number("Cells"),
        "share_without_variance": percent("With no usable variance"),
        "reported_relative": percent(
            "Reported error", "The standard error, as a share of the modelled estimate."
        ),
        "smoothed_relative": percent(
            "Smoothed error", "The standard error, as a share of the modelled estimate."
        ),
        "variance_ratio": number("Reported ÷ smoothed variance", 2),
    }
    show_table(variances_by_respondents(cells), "variances-by-sample-size", columns, simulated=run.simulated)
