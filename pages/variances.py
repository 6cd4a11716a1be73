"""Reported sampling variances against the model's."""

import streamlit as st

from sae_core.charts.parts import Precision
from sae_core.charts.precision import variance_chart, variances_by_respondents, with_sampling_errors
from sae_core.ui.context import current_run
from sae_core.ui.display import (
    MEANINGS,
    number,
    percent,
    show_chart,
    show_table,
    value_column,
    warn_of_unconverged,
)
from sae_core.ui.page import controls, nothing_to_show, page_header
from sae_core.ui.pickers import pick_domains, pick_size, slice_name

page_header(
    "Variances",
    f"This page compares the first two of three standard errors. {MEANINGS['errors']}",
)
run = current_run()
measure = run.survey.measure
with controls():
    cells = pick_domains(run)
    against = pick_size(cells, ["n", "offset"])

cells = with_sampling_errors(cells, measure)
if cells["smoothed_se"].isna().all():
    nothing_to_show("The model gives no sampling variance for these areas.")

warn_of_unconverged(cells)
unusable = int((cells["status"] == "no_variance").sum())
subtitle = f"{unusable:,} of {len(cells):,} cells were sampled but reported no usable variance" * bool(
    unusable
)
note = "An imputed cell has the variance that a sample of one would have. Click a point for its series."
if not run.survey.has_respondents or cells.loc[cells["status"] == "imputed", "smoothed_se"].isna().all():
    note = "Click a point for its series."
figure = variance_chart(cells, measure, against, slice_name("Sampling errors", cells), subtitle)
show_chart(figure, cells, "variances", note=note, link=True, simulated=run.simulated)

if cells["n"].notna().any():
    st.subheader("Medians by sample size", anchor=False)
    bands = variances_by_respondents(cells)
    scale = Precision.of(measure).scale
    meaning = (
        MEANINGS["se"]
        if measure.may_be_negative
        else "The standard error, as a share of the modelled estimate."
    )
    columns = {
        "respondents": "Respondents",
        "cells": number("Cells"),
        "share_without_variance": percent("With no usable variance"),
        "reported_relative": value_column("Reported error", scale, bands["smoothed_relative"], help=meaning),
        "smoothed_relative": value_column("Smoothed error", scale, bands["smoothed_relative"], help=meaning),
        "variance_ratio": number("Reported ÷ smoothed variance", 2),
    }
    show_table(bands, "variances-by-sample-size", columns, simulated=run.simulated)
