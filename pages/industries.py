"""An area's total over industries."""

import streamlit as st

from sae_core.areas import area_label
from sae_core.charts.dots import estimators_chart
from sae_core.charts.parts import listed
from sae_core.charts.series import series_chart
from sae_core.estimates import on_scale, where, with_cvs
from sae_core.release.industries import across_industries
from sae_core.ui import selection
from sae_core.ui.context import current_run, industry_draws, industry_parts
from sae_core.ui.display import NO_TOTALS, estimate_columns, show_chart, show_table, warn_of_unconverged
from sae_core.ui.page import controls, nothing_to_show, page_header
from sae_core.ui.pickers import pick_area, pick_model, pick_period, pick_scale

page_header(
    "Across industries",
    "An area's total over the industries you choose, with an interval from their summed draws. "
    "Choose industries that do not overlap.",
)
run = current_run()
if run.estimates["industry"].nunique() < 2:
    nothing_to_show("This run has one industry, so there is nothing to add up.")
measure = run.survey.measure
if not run.survey.has_offsets:
    nothing_to_show(NO_TOTALS)

with controls():
    level, area = pick_area(run.estimates)
    cells = where(run.estimates, level=level, domain=area)
    scale = pick_scale(measure)
    model = pick_model(cells)
    cells = where(cells, model=model)
    known = [name for name in cells["industry"].unique() if name != run.total_industry]
    parts = [name for name in known if name in industry_parts(run)] or known
    everything = "All" if parts == known else "All but the totals among them"
    industries = selection.choose_many("Industries", "industries", known, [], placeholder=everything) or parts

cells = where(cells, industry=industries)
with st.spinner("Reading the draws"):
    draws = {industry: industry_draws(run, model, industry) for industry in industries}
totals = across_industries(cells, draws, measure)
if totals.empty:
    nothing_to_show("These industries have no period in common, so they have no total.")

totals = on_scale(totals, scale)
title = listed(
    area_label(level, area),
    industries[0] if len(industries) == 1 else f"total of {len(industries)} industries",
)
note = "There is a direct total only where every industry was sampled."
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
