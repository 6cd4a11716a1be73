"""What modelling bought, and how far it moves each direct estimate."""

import streamlit as st

from sae_core.charts.parts import Precision
from sae_core.charts.precision import ENOUGH_RESPONDENTS, gain_chart, shrinkage_chart, with_precisions
from sae_core.review.gain import modelling_gain
from sae_core.review.thresholds import DEFAULT_PRESET, PRESET_LABELS, PRESETS
from sae_core.ui import selection
from sae_core.ui.context import current_run
from sae_core.ui.display import MEANINGS, show_chart, warn_of_unconverged
from sae_core.ui.page import controls, escape, nothing_to_show, page_header
from sae_core.ui.pickers import pick_domains, pick_size, slice_name

VIEWS = {"gain": "What it bought", "areas": "Area by area"}

page_header("Shrinkage", MEANINGS["shrinkage"])
run = current_run()
measure = run.survey.measure
precision = Precision.of(measure)
with controls():
    cells = pick_domains(run)
with st.container(horizontal=True, vertical_alignment="center"):
    default = "areas" if "against" in st.query_params else "gain"
    view = selection.switch("View", "view", VIEWS, default, label_visibility="collapsed")
    preset = DEFAULT_PRESET
    if view == "areas":
        against = pick_size(cells, inline=True)
    elif not measure.may_be_negative:
        preset = selection.inline_switch("CV limits of", "preset", PRESET_LABELS)
warn_of_unconverged(cells)

if view == "gain":
    gain = modelling_gain(cells, measure, PRESETS[preset])
    if gain.cells["before"].isna().all() or not gain.limit > 0:
        nothing_to_show(
            "No area here has a direct estimate with a sampling error, so there is nothing to compare."
        )
    st.markdown(f"**{escape(gain.sentence)}**")
    note = f"{MEANINGS[precision.column]} {MEANINGS['errors']}"
    note += " The gain is the model's own estimate, and holds as far as the model does."
    figure = gain_chart(gain, PRESETS[preset].caution_cv, slice_name("What modelling bought", cells))
    show_chart(figure, gain.cells, "gain", note=note, simulated=run.simulated)
elif cells["industry"].iloc[0] == run.total_industry:
    nothing_to_show("The total is a sum of industries, and is not itself shrunk. Choose one of them.")
else:
    cells = with_precisions(cells, measure)
    subtitle = "The thinner an area's sample, the more its estimate leans on the regression"
    notes = [MEANINGS[precision.column], MEANINGS["errors"]]
    if against == "n":
        notes.append(f"Above about {ENOUGH_RESPONDENTS} respondents the direct estimate will usually do.")
    if against == "direct_se" and (lacking := (~(cells[against] > 0)).sum()):
        notes.append(f"Cells with no reported error are not drawn: {lacking:,}.")
    figure = shrinkage_chart(cells, measure, against, slice_name("Shrinkage", cells), subtitle)
    note = " ".join([*notes, "Click a point for its series."])
    show_chart(figure, cells, "shrinkage", note=note, link=True, simulated=run.simulated)
