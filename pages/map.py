"""One period's estimates on a map, or ranked where there are no shapes."""

import streamlit as st

from sae_core.charts.choropleth import class_breaks, map_chart
from sae_core.charts.dots import ranked_chart
from sae_core.explore.cells import where
from sae_core.explore.quantities import quantities, with_quantity
from sae_core.ui import selection
from sae_core.ui.context import current_run
from sae_core.ui.display import percent, show_chart, show_table, warn_of_unconverged
from sae_core.ui.map_shapes import name_unmatched, offer_upload, shapes_for
from sae_core.ui.page import controls, nothing_to_show, page_header
from sae_core.ui.pickers import periods_in, pick_period
from sae_core.ui.slices import pick_industry_and_model, slice_name

page_header(
    "Map", "Where rates are high, where estimates are weak, and what has moved. Click an area for its series."
)
run = current_run()
shapes = shapes_for(run)

with controls():
    domains = where(pick_industry_and_model(run), level="domain")
    period = pick_period(domains)
    offered = quantities(periods_in(domains))
    default = st.query_params.get("measure")
    name = selection.choose(
        "Show", "quantity", list(offered), default, format_func=lambda name: offered[name].label, width=190
    )
    view = selection.switch("View", "view", {"map": "Map", "ranked": "Ranked"}) if shapes else "ranked"
    colours = "period"
    if view == "map" and len(periods_in(domains)) > 1:
        colours = selection.switch("Colours set by", "colours", {"period": "This period", "all": "All"})
    st.space("stretch")
    offer_upload(run)

quantity = offered[name]
domains = with_quantity(domains, quantity)
cells = where(domains, period=period)
if cells[quantity.column].isna().all():
    nothing_to_show(f"No area has this figure{f' for {period}' if period else ''}. {quantity.caution}")
warn_of_unconverged(cells)
title = slice_name(quantity.label, cells)

if shapes and view == "map":
    breaks = class_breaks(
        (domains if colours == "all" else cells)[quantity.column], diverging=quantity.is_change
    )
    figure = map_chart(
        cells, quantity.column, shapes, breaks, title, quantity.definition, diverging=quantity.is_change
    )
    left, right = st.columns([3, 1])
    with left:
        show_chart(
            figure,
            cells,
            "map",
            note=f"{quantity.caution} {shapes.credit}",
            link=True,
            simulated=run.simulated,
        )
    with right:
        ranked = cells.sort_values(quantity.column, ascending=False, ignore_index=True)
        columns = {
            "domain": st.column_config.TextColumn("Area", width=140),
            quantity.column: percent(quantity.heading),
        }
        show_table(ranked, "map-ranked", columns, link=True, height=515, footer=False)
    name_unmatched(cells, shapes)
else:
    note = quantity.caution if shapes else "These areas have no shapes, so they are ranked instead."
    subtitle = quantity.definition + (", with 90% intervals" if quantity.column == "estimate" else "")
    figure = ranked_chart(cells, title, subtitle, column=quantity.column)
    show_chart(figure, cells, "ranked", note=note, link=True, simulated=run.simulated)
