"""How far modelling moves each direct estimate, what that bought, and how it smooths their variances."""

import pandas as pd
import streamlit as st

from sae_core.charts.parts import Precision
from sae_core.charts.precision import (
    ENOUGH_RESPONDENTS,
    gain_chart,
    shrinkage_chart,
    variance_chart,
    variances_by_respondents,
    with_precisions,
    with_sampling_errors,
)
from sae_core.review.gain import modelling_gain
from sae_core.review.thresholds import PRESET_LABELS, Thresholds
from sae_core.runs import Run
from sae_core.ui import selection
from sae_core.ui.context import current_run, fitted_cells
from sae_core.ui.display import (
    MEANINGS,
    number,
    percent,
    show_chart,
    show_table,
    value_column,
    warn_of_unconverged,
)
from sae_core.ui.page import controls, escape, nothing_to_show, page_header
from sae_core.ui.pickers import chosen_thresholds, pick_domains, pick_size, size_name, slice_name

VIEWS = {"areas": "Shrinkage", "gain": "What modelling bought", "variances": "Variances"}


def show_gain(run: Run, cells: pd.DataFrame, thresholds: Thresholds) -> None:
    measure = run.survey.measure
    precision = Precision.of(measure)
    gain = modelling_gain(fitted_cells(run, cells), measure, thresholds)
    if gain.cells["before"].isna().all() or not gain.limit > 0:
        nothing_to_show(
            "No area here has a direct estimate with a sampling error, so there is nothing to compare."
        )
    st.markdown(f"**{escape(gain.sentence)}**")
    note = MEANINGS[precision.column]
    note += " The gain rests on the model's own errors."
    figure = gain_chart(gain, thresholds.caution_cv, slice_name("What modelling bought", cells))
    show_chart(figure, gain.cells, "gain", note=note, simulated=run.simulated)


def show_shrinkage(run: Run, cells: pd.DataFrame, against: str) -> None:
    title = slice_name("Shrinkage", cells)
    measure = run.survey.measure
    precision = Precision.of(measure)
    cells = with_precisions(fitted_cells(run, cells).reset_index(drop=True), measure)
    subtitle = "The thinner an area's sample, the more its estimate leans on the regression"
    notes = [MEANINGS["shrinkage"], MEANINGS[precision.column]]
    if cells["industry"].nunique() > 1:
        notes.append("The total is not itself shrunk, so each point is an area in one of its industries.")
    if against == "n":
        notes.append(f"Above about {ENOUGH_RESPONDENTS} respondents the direct estimate will usually do.")
    if against == "direct_se" and (lacking := (~(cells[against] > 0)).sum()):
        notes.append(f"Cells with no reported error are not drawn: {lacking:,}.")
    figure = shrinkage_chart(cells, measure, against, title, subtitle, size_name(run))
    note = " ".join([*notes, "Click a point for its series."])
    show_chart(figure, cells, "shrinkage", note=note, link=True, simulated=run.simulated)


def show_variances(run: Run, cells: pd.DataFrame, against: str) -> None:
    measure = run.survey.measure
    cells = with_sampling_errors(cells, measure)
    if cells["smoothed_se"].isna().all():
        nothing_to_show("The model gives no sampling variance for these areas.")

    unusable = int((cells["status"] == "no_variance").sum())
    subtitle = ""
    if unusable:
        subtitle = f"{unusable:,} of {len(cells):,} cells were sampled but reported no usable variance"
    note = "An imputed cell has the variance that a sample of one would have. Click a point for its series."
    if not run.survey.has_respondents or cells.loc[cells["status"] == "imputed", "smoothed_se"].isna().all():
        note = "Click a point for its series."
    figure = variance_chart(
        cells, measure, against, slice_name("Sampling errors", cells), subtitle, size_name(run)
    )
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
            "reported_relative": value_column(
                "Reported error", scale, bands["smoothed_relative"], help=meaning
            ),
            "smoothed_relative": value_column(
                "Smoothed error", scale, bands["smoothed_relative"], help=meaning
            ),
            "variance_ratio": number("Reported ÷ smoothed variance", 2),
        }
        show_table(bands, "variances-by-sample-size", columns, simulated=run.simulated)


view = selection.chosen("view", list(VIEWS))
LEAD = "How far the model moves each area's direct estimate, and how much precision that buys."
page_header(
    "Shrinkage", LEAD if view == "areas" else f"An area has three standard errors. {MEANINGS['errors']}"
)
run = current_run(fitted=True)
with controls():
    cells = pick_domains(run)
with st.container(horizontal=True, vertical_alignment="center"):
    selection.switch("View", "view", VIEWS, label_visibility="collapsed")
    if view != "gain":
        against = pick_size(cells, ["n", "offset"] if view == "variances" else ["offset", "n", "direct_se"])
    elif not run.survey.measure.may_be_negative:
        selection.inline_switch("CV limits of", "preset", PRESET_LABELS)
warn_of_unconverged(cells)
if view == "gain":
    show_gain(run, cells, chosen_thresholds())
else:
    (show_shrinkage if view == "areas" else show_variances)(run, cells, against)
