"""Areas stacked to their region, and regions to the nation."""

import streamlit as st

from sae_core.charts.benchmarking import aggregates_against_direct, stack_chart
from sae_core.estimates import members, on_scale, where
from sae_core.measures import LEVEL
from sae_core.models.registry import MODELS
from sae_core.ui.context import current_run
from sae_core.ui.display import number, percent, show_chart, show_table, warn_of_unconverged
from sae_core.ui.page import controls, page_header
from sae_core.ui.pickers import pick_industry_and_model, pick_period, pick_total, slice_name

METHODS = {
    "fit": "The direct totals took part in the fit, so the stack comes near them without having to match",
    "none": "The totals are sums of the areas; their direct estimates took no part in the fit",
    "exact": "The areas were scaled to match the totals given in the table",
}

page_header(
    "Benchmarking",
    "Areas add up to their region, and regions to the nation. The direct totals are shown beside them.",
)
run = current_run()
with controls():
    cells = pick_industry_and_model(run)
    level, name = pick_total(cells)

total = on_scale(where(cells, level=level, domain=name), LEVEL)
parts = members(cells, level, name)
model = MODELS.get(cells["model"].iloc[0])  # a newer version's run may have a model that this one lacks
subtitle = METHODS.get(run.settings.options.benchmark or (model.default_benchmark if model else ""), "")
if total["direct"].isna().all():
    subtitle = "The table has no direct estimate of this total, so it is the sum of its parts"
warn_of_unconverged(parts)
figure = stack_chart(parts, total, slice_name(name, cells), subtitle)
show_chart(
    figure, parts, "benchmarking", note="Click a part for its series.", link=True, simulated=run.simulated
)

st.subheader("Every total", anchor=False)
totals = aggregates_against_direct(where(cells, period=pick_period(cells)))
columns = {
    "domain": "Total",
    "sum_of_parts": number("Sum of its parts"),
    "estimate": number("Modelled"),
    "direct": number("Direct"),
    "direct_se": number("Direct standard error"),
    "gap": percent("Modelled less direct"),
    "gap_in_se": number("In standard errors", 1),
}
show_table(totals, "totals", columns, link=True, simulated=run.simulated)
