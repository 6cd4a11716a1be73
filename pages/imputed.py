"""The cells that had no sample."""

import streamlit as st

from sae_core.areas import DOMAIN
from sae_core.charts.dots import ranked_chart
from sae_core.charts.parts import Precision, period_noun
from sae_core.charts.precision import MOST_IMPUTED_ROWS, imputed_by_domain, imputed_heat_map
from sae_core.estimates import on_scale, where, with_cvs
from sae_core.ui.context import current_run
from sae_core.ui.display import (
    MEANINGS,
    estimate_columns,
    figures,
    number,
    percent,
    precision_column,
    show_chart,
    show_table,
    warn_of_unconverged,
)
from sae_core.ui.page import controls, escape, nothing_to_show, page_header
from sae_core.ui.pickers import pick_industry_and_model, slice_name
from sae_core.ui.view import partly_imputed, pick_adjustment, shown

page_header(
    "Imputed cells",
    "Where nobody was sampled, the estimate comes from the model alone, and is less certain.",
)
run = current_run()
measure = run.survey.measure
precision = Precision.of(measure)
with controls():
    cells = where(pick_industry_and_model(run), level=DOMAIN)
    is_total = cells["industry"].iloc[0] == run.total_industry
    cells = with_cvs(
        shown(run, partly_imputed(run, cells) if is_total else cells, pick_adjustment(run)), measure
    )
    imputed, sampled = where(cells, status="imputed"), cells[cells["status"] != "imputed"]
    if len(imputed):
        figures({
            "Partly imputed cells" if is_total else "Imputed cells": f"{len(imputed):,} of {len(cells):,}",
            "Areas with a gap": f"{imputed['domain'].nunique():,} of {cells['domain'].nunique():,}",
            f"Median {precision.label}, imputed": precision.scale.text(imputed[precision.column].median()),
            f"Median {precision.label}, sampled": precision.scale.text(sampled[precision.column].median()),
        })  # fmt: skip

if imputed.empty:
    others = where(run.estimates, status="imputed")["industry"].unique()
    hint = f" These industries have gaps: {escape('; '.join(others))}." if len(others) else ""
    nothing_to_show(f"Every area here was sampled in every period, so nothing was imputed.{hint}")

warn_of_unconverged(cells)
if is_total:
    st.caption("A total counts as imputed here if any of its industries had no sample.")
noun = period_noun(cells["period"].iloc[0])
if cells["period"].nunique() == 1:
    scale = measure.rate_scale
    rates = on_scale(imputed, scale)
    figure = ranked_chart(
        rates, scale, slice_name("Imputed areas", cells), f"{scale.definition}, with 90% intervals"
    )
    show_chart(figure, rates, "imputed", link=True, simulated=run.simulated)
else:
    by_domain = imputed_by_domain(cells, measure)
    drawn = list(by_domain["domain"].head(MOST_IMPUTED_ROWS))
    subtitle = f"Shaded by their {precision.label}; grey {noun}s were sampled"
    note = (
        f"The {len(drawn)} areas with the most gaps."
        if len(by_domain) > len(drawn)
        else "Areas with no gap are left out."
    )
    figure = imputed_heat_map(cells, measure, drawn, slice_name(f"Imputed {noun}s", cells), subtitle)
    show_chart(
        figure,
        cells,
        "imputed",
        note=f"{note} {MEANINGS[precision.column]} Click a cell for its series.",
        link=True,
        simulated=run.simulated,
    )

    st.subheader("By area", anchor=False)
    columns = {
        "domain": "Area",
        "imputed": number(f"Imputed {noun}s"),
        "share": percent("Share"),
        "longest_gap": number("Longest gap"),
    }
    if run.survey.has_respondents:
        columns["mean_respondents"] = number("Mean respondents", 1)
    for state in ("imputed", "sampled"):
        name = f"{precision.column}_{state}"
        columns[name] = precision_column(f"Median {precision.label}, {state}", measure, by_domain[name])
    show_table(by_domain, "imputed-by-area", columns, link=True, simulated=run.simulated)

st.subheader("Every imputed cell, least certain first", anchor=False)
columns = {"domain": "Area"} | ({"period": "Period"} if cells["period"].iloc[0] else {})
columns |= estimate_columns(imputed, measure.scale, direct=False)
listed = imputed.sort_values(precision.column, ascending=False, ignore_index=True)
show_table(listed, "imputed-cells", columns, link=True, simulated=run.simulated)
