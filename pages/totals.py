"""Each total beside the areas that make it, and an area's total over industries."""

from typing import Any

import streamlit as st

from sae_core.areas import NATION, area_label
from sae_core.charts.benchmarking import average_chart, stack_chart, totals_against_direct
from sae_core.charts.dots import estimators_chart
from sae_core.charts.parts import listed
from sae_core.charts.series import series_chart
from sae_core.estimates import CELL, members, on_scale, where, with_cvs
from sae_core.models.registry import MODELS
from sae_core.review.of_run import distinct_industries
from sae_core.runs import Run
from sae_core.ui import selection
from sae_core.ui.context import current_run
from sae_core.ui.display import (
    MEANINGS,
    NO_TOTALS,
    estimate_columns,
    number,
    percent,
    show_chart,
    show_table,
    value_column,
    warn_of_unconverged,
)
from sae_core.ui.page import controls, nothing_to_show, page_header
from sae_core.ui.pickers import (
    pick_area,
    pick_industry_and_model,
    pick_model,
    pick_period,
    pick_scale,
    pick_total,
    slice_name,
)
from sae_core.ui.view import partly_imputed, pick_adjustment, release_of, shown

METHODS = {
    "fit": "The direct totals took part in the fit, so the parts come near them without having to match",
    "none": "The totals are made from the areas; their direct estimates took no part in the fit",
    "exact": "The areas were adjusted to match the totals given in the table",
}

VIEWS = {"areas": "Areas", "industries": "Industries"}


def show_areas(run: Run, row: Any) -> None:
    measure, scale = run.survey.measure, run.survey.measure.scale
    with row:
        cells = pick_industry_and_model(run)
        level, name = pick_total(cells)
        method = pick_adjustment(run)
    cells = shown(run, cells, method)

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
            "gap_in_se": number("Gap in standard errors", 1),
        }
    if run.settings.controls and not method:
        before = shown(run, where(run.cells, model=cells["model"].iloc[0]))[[*CELL, "uncontrolled"]]
        totals = totals.merge(before, on=CELL, how="left")
        columns["uncontrolled"] = value_column("Before controls", scale, *figures)
    show_table(totals, "totals", columns, link=True, simulated=run.simulated)


def show_industries(run: Run, row: Any) -> None:
    measure = run.survey.measure
    with row:
        level, area = pick_area(run.estimates)
        cells = where(run.estimates, level=level, domain=area)
        scale = pick_scale(measure)
        model = pick_model(cells)
        cells = where(cells, model=model)
        known = [name for name in cells["industry"].unique() if name != run.total_industry]
        parts = [name for name in known if name in distinct_industries(run)] or known
        everything = "All" if parts == known else "All but the totals among them"
        overlap = "Choose industries that do not overlap."
        chosen = selection.choose_many(
            "Industries", "industries", known, [], placeholder=everything, help=overlap
        )
        industries = chosen or parts
        method = pick_adjustment(run)

    cells = shown(run, where(cells, industry=industries), method)
    with st.spinner("Reading the draws"):
        totals = release_of(run, cells, method).total() if len(cells) else cells
    totals = where(totals, level=level, domain=None if level == NATION else area)
    if totals.empty:
        nothing_to_show("These industries have no period in common, so they have no total.")

    totals = on_scale(partly_imputed(run, totals, industries), scale)
    title = listed(
        area_label(level, area),
        industries[0] if len(industries) == 1 else f"total of {len(industries)} industries",
    )
    note = "The direct total is the table's own, or else the sum of the industries' where all were sampled."
    if not measure.adds_up:
        note = f"The total is the mean of the industries, weighted by their sizes. {note}"
    if lacking := cells["period"].nunique() - len(totals):
        note += f" Periods left out because an industry has no estimate: {lacking:,}."
    if len(totals) > 1:
        figure = series_chart(totals, model, scale, title, imputed_label="Partly imputed")
    else:
        figure = estimators_chart(totals, model, scale, title)
    warn_of_unconverged(cells)
    show_chart(figure, totals, "across-industries", note=note, simulated=run.simulated)

    st.subheader("The industries in the total", anchor=False)
    shares = on_scale(with_cvs(where(cells, period=pick_period(totals)), measure), scale)
    columns = {"industry": "Industry"} | estimate_columns(shares, scale)
    show_table(shares, "industries-in-total", columns, link=True, simulated=run.simulated)


page_header(
    "Totals", "How areas add up to their regions and the nation (benchmarking), and how industries add up."
)
run = current_run()
row = controls()
with row:
    view = selection.switch("Add up", "view", VIEWS)
if view == "industries" and run.estimates["industry"].nunique() < 2:
    nothing_to_show("This run has one industry, so there is nothing to add up.")
if not run.survey.has_offsets:
    nothing_to_show(NO_TOTALS)
(show_areas if view == "areas" else show_industries)(run, row)
