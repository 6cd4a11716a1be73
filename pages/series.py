"""An area's direct and modelled estimates over time."""

import pandas as pd
import streamlit as st

from sae_core.areas import DOMAIN, area_label
from sae_core.charts.dots import estimators_chart, ranked_chart
from sae_core.charts.edit_marks import clickable, mark_edits
from sae_core.charts.parts import listed, period_noun
from sae_core.charts.review_figures import steps_chart
from sae_core.charts.series import (
    MOST_PANELS,
    REFERENCES,
    items_chart,
    series_chart,
    small_multiples,
    typical_thin_domain,
    with_references,
)
from sae_core.charts.theme import model_label
from sae_core.estimates import members, on_scale, parent, where
from sae_core.posterior.industries import summed_inputs
from sae_core.release.explaining import MEANINGS, explanation
from sae_core.ui import editing, selection
from sae_core.ui.context import current_run, read_only
from sae_core.ui.display import download, show_chart, warn_of_unconverged
from sae_core.ui.page import controls, escape, nothing_to_show, page_header
from sae_core.ui.pickers import models_in, pick_area, pick_industry, pick_model, pick_period, pick_scale
from sae_core.ui.view import partly_imputed, pick_adjustment, release_of, seasons_note, shown

REFERENCE_NOTES = {
    "synthetic": "Synthetic is the predictor times the area's size.",
    "regression": "Regression is what the model predicts without the area's own sample.",
    "truth": "Truth is the figure in the population that was sampled.",
}

page_header(
    "Series", "One area's direct estimates, which come from its own sample alone, beside the model's."
)
run = current_run()

with controls():
    industry = pick_industry(run.estimates)
    is_total = industry == run.total_industry
    inputs = summed_inputs(run.survey, run.parts, industry) if is_total else run.survey.table
    cells = with_references(where(run.estimates, industry=industry), inputs, run.survey.measure)
    cells = partly_imputed(run, cells) if is_total else cells
    level, area = pick_area(cells, (DOMAIN, typical_thin_domain(cells)))
    scale = pick_scale(run.survey.measure)
    own = where(cells, level=level, domain=area)
    focus = pick_model(own)
    method = pick_adjustment(run)

total = parent(cells, level, area)
name, group = area_label(level, area), area_label(*total) if total else "All areas"
over_time = cells["period"].nunique() > 1
with st.container(horizontal=True, vertical_alignment="center"):
    views = {"one": "This area", "all": f"All of {escape(group)}" if total else group}
    if run.item not in run.layout.ratios:
        views["why"] = "Why this figure?"
    alike = [item for item in run.whole.items if item not in run.layout.ratios]
    if over_time and run.item in alike and len(alike) > 1:
        views["items"] = "All items"
    view = selection.switch("View", "view", views, label_visibility="collapsed")
    models = [focus]
    if view == "one" and (others := [model for model in models_in(own) if model != focus]):
        st.caption("Other models", width="content")
        models += selection.choose_many(
            "Other models", "models", others, [],
            widget=st.pills, selection_mode="multi", format_func=model_label, label_visibility="collapsed",
        )  # fmt: skip
    references = []
    if view == "one" or (view == "all" and over_time):
        st.caption("Also show", width="content")
        references = selection.choose_many(
            "Also show", "show", [name for name in REFERENCES if name in own and own[name].notna().any()], [],
            widget=st.pills, selection_mode="multi", format_func=REFERENCES.get, label_visibility="collapsed",
        )  # fmt: skip
    # Edits are of the input, which adjusted figures are not.
    editable = view == "one" and not (read_only() or method)
    editable = editable and (not is_total or industry in run.survey.industries)
    if editable:
        st.space("stretch")
    pressed = editable and st.button(editing.LABEL, icon=":material/edit:", type="tertiary")

if view == "one":
    table = on_scale(shown(run, where(own, model=models), method), scale)
    table = table.sort_values("model", key=lambda column: column.map(models_in(table).index), kind="stable")
    period = table["period"].iloc[0]
    if over_time:
        marked = st.query_params.get("period")
        figure = series_chart(
            table,
            focus,
            scale,
            listed(name, industry),
            references=references,
            marked=marked,
            imputed_label="Partly imputed" if is_total else "Imputed",
        )
        figure = (
            figure if method else clickable(mark_edits(figure, table, release_of(run, table).edits, scale))
        )
        note = "The bars are the survey's own 90% intervals, and the band is the model's."
        if (table["status"] == "imputed").any():
            gap = "an industry had no sample" if is_total else "nobody was sampled"
            note += f" A diamond marks a {period_noun(period)} in which {gap}."
        if editable:
            note += " Click a point to correct it."
    else:
        figure = estimators_chart(table, focus, scale, listed(name, industry, period), references=references)
        note = "This run has one period, so there is no series to draw."
elif view == "why":
    with controls():
        period = pick_period(where(own, model=focus))
    with st.spinner("Taking the fit apart"):
        table = explanation(release_of(run, where(own, model=focus)), level, area, period)
    figure = steps_chart(table, run.survey.measure.scale, listed(name, industry, period, model_label(focus)))
    note = " ".join(f"**{step.capitalize()}:** {MEANINGS[step]}" for step in table["step"])
elif view == "items":
    place = {"model": focus, "industry": industry, "level": level, "domain": area}
    tables, scale = [], run.whole.survey.measure.scales.get(scale.name, scale)
    for one in map(run.of_item, alike):
        if len(rows := where(one.estimates, **place)):
            its_scale = one.survey.measure.scales.get(scale.name, one.survey.measure.rate_scale)
            tables.append(on_scale(shown(one, rows, method), its_scale).assign(item=one.item))
    table = pd.concat(tables, ignore_index=True)
    figure = items_chart(table, scale, listed(name, industry, model_label(focus)))
    note = "Click a name in the legend to hide that item."
else:
    table = where(cells, model=focus)
    table = on_scale(shown(run, members(table, *total) if total else table, method), scale)
    if table.empty:
        nothing_to_show("The table gives this total, but none of the areas in it.")
    title = listed(group, industry, model_label(focus))
    note = "Click a point to open that area."
    if over_time:
        largest = table.groupby("domain")["offset"].mean().fillna(0).nlargest(MOST_PANELS).index
        if (count := table["domain"].nunique()) > len(largest):
            which = "largest" if run.survey.has_offsets else "first"
            note = (
                f"The {len(largest)} {which} of {count:,} areas are drawn; the download has them all. {note}"
            )
        figure = small_multiples(
            table[table["domain"].isin(largest)], focus, scale, title, references=references
        )
    else:
        figure = ranked_chart(table, scale, title, f"{scale.definition}, with 90% intervals")

note = " ".join([note, *(REFERENCE_NOTES.get(name, "") for name in references)])
note = f"{seasons_note(where(table, model=focus))} {note}".strip()
editing.offer_refit(run, focus)
warn_of_unconverged(table)
on_click = editing.remember_point if editable and over_time else None
show_chart(
    figure, table, f"series-{view}", note=note, link=view == "all", simulated=run.simulated, on_click=on_click
)
download(shown(run, run.estimates), "estimates", "All estimates of this run", simulated=run.simulated)
if editable:
    editing.edit_point(run, focus, table, pressed=pressed)
