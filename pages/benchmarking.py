"""Each total beside the areas that make it, and beside its direct estimate."""

import streamlit as st

from sae_core.areas import area_label
from sae_core.charts.benchmarking import average_chart, stack_chart, totals_against_direct
from sae_core.estimates import CELL, members, on_scale, where
from sae_core.models.registry import MODELS
from sae_core.ui.context import current_run
from sae_core.ui.display import (
    MEANINGS,
    NO_TOTALS,
    number,
    percent,
    show_chart,
    show_table,
    value_column,
    warn_of_unconverged,
)
from sae_core.ui.page import controls, nothing_to_show, page_header
from sae_core.ui.pickers import pick_industry_and_model, pick_period, pick_total, slice_name

METHODS = {
    "fit": "The direct totals took part in the fit, so the parts come near them without having to match",
    "none": "The totals are made from the areas; their direct estimates took no part in the fit",
    "exact": "The areas were adjusted to match the totals given in the table",
}

page_header(
    "Benchmarking",
    "Each total is made from the areas in it. The survey's direct totals are shown beside them.",
)
run = current_run()
measure, scale = run.survey.measure, run.survey.measure.scale
if not run.survey.has_offsets:
    nothing_to_show(NO_TOTALS)
with controls():
    cells = pick_industry_and_model(run)
    level, name = pick_total(cells)

total = on_scale(where(cells, level=level, domain=name), scale)
parts = members(cells, level, name)
if parts.empty:
    nothing_to_show("The table gives this total, but none of the areas in it.")
model = MODELS.get(cells["model"].iloc[0])  # a newer version's run may have a model that this one lacks
subtitle = METHODS.get(run.settings.options.benchmark or (model.default_benchmark if model else ""), "")
if total["direct"].isna().all():
    subtitle = "The table has no direct estimate of this total, so it is made from its parts"
if run.settings.controls and (total["status"] == "controlled").any():
    subtitle = "The areas were moved to meet published totals, the least certain of them most"
warn_of_unconverged(parts)
title = slice_name(area_label(level, name), cells)
figure = (
    stack_chart(parts, total, title, subtitle)
    if measure.adds_up
    else average_chart(parts, total, scale, title, subtitle)
)
show_chart(
    figure, parts, "benchmarking", note="Click a part for its series.", link=True, simulated=run.simulated
)

st.subheader("Every total", anchor=False)
totals = totals_against_direct(where(cells, period=pick_period(cells)), measure)
figures = totals["estimate"], totals["se"]
columns = {
    "domain": "Total",
    "sum_of_parts": value_column(
        "Sum of its parts" if measure.adds_up else "Mean of its parts", scale, *figures
    ),
    "estimate": value_column("Modelled", scale, *figures),
}
if totals["direct"].notna().any():
    meaning = "The modelled estimate less the direct one."
    difference = value_column("Gap", scale, *figures, change=True, help=meaning)
    columns |= {
        "direct": value_column("Direct", scale, *figures),
        "direct_se": value_column(
            "Reported error", scale, totals["direct_se"], change=True, help=MEANINGS["se"]
        ),
        "gap": percent("Gap", meaning) if measure.adds_up else difference,
        "gap_in_se": number("Gap in errors", 1),
    }
if run.settings.controls:
    before = where(run.cells, model=cells["model"].iloc[0])[[*CELL, "uncontrolled"]]
    totals = totals.merge(before, on=CELL, how="left")
    columns["uncontrolled"] = value_column("Before controls", scale, *figures)
show_table(totals, "totals", columns, link=True, simulated=run.simulated)
