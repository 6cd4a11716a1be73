"""How the models do on samples from real and simulated populations, whose truth is known."""

import streamlit as st

from sae_core.models.registry import MODEL_NAMES
from sae_core.study import populations
from sae_core.study.designs import DESIGNS
from sae_core.study.names import EVERY_REAL
from sae_core.study.running import Study
from sae_core.study.summary import stored_summaries
from sae_core.study.tables import QUICK_NOTE, troubles
from sae_core.ui import context, selection, study_results
from sae_core.ui.page import controls, escape, nothing_to_show, page_header
from sae_core.ui.pickers import about_models
from sae_core.ui.study_jobs import design_label, follow, study_form

VIEWS = {
    "overview": ("Overview", study_results.overview),
    "tables": ("Tables", study_results.score_tables),
    "estimates": ("Estimates", study_results.estimate_errors),
    "variances": ("Variances", study_results.variance_errors),
    "domains": ("By domain", study_results.by_domain),
}
VIEWS_OF_ALL = {
    "overview": ("Overview", study_results.across_populations),
    "tables": ("Tables", study_results.population_tables),
}
NEW = "new"

page_header(
    "Study",
    "How accurate the models are. Each is fitted to many samples from a population whose figures are known.",
)
stored = stored_summaries()
own = {
    name: study
    for name, study in Study.listed(context.workspace().path).items()
    if name not in stored and (not context.read_only() or study.finished)
}
names = {EVERY_REAL: "All the real populations"} if populations.real(stored) else {}
names |= {name: design_label(name) for name in stored} | {name: study.name for name, study in own.items()}
# A link to a view that only single studies have, with no study named, is to the paper's design.
of_one = st.query_params.get("show") in VIEWS.keys() - VIEWS_OF_ALL.keys()
chosen = selection.chosen("study", list(names), "paper" if of_one else None) if names else ""
views = VIEWS_OF_ALL if chosen == EVERY_REAL else VIEWS if names else {}
shows = {name: label for name, (label, _) in views.items()}
if not context.read_only():
    shows[NEW] = "Run your own"
if not shows:
    nothing_to_show("There is no finished study to show.")

with controls():
    show = selection.chosen("show", list(shows))
    if names:
        selection.choose(
            "Study", "study", list(names), chosen, format_func=names.get, width=320, disabled=show == NEW
        )
    selection.switch("Show", "show", shows)
    st.space("stretch")
    st.popover("About the models", type="tertiary", icon=":material/help:").markdown(
        about_models(MODEL_NAMES)
    )

if show == NEW:
    study_form()
    st.stop()

row = st.container(horizontal=True, vertical_alignment="center", wrap=False)
options = row.container(horizontal=True, width="content")
about, actions = row.container(), row.container(horizontal=True, width="content")
if chosen == EVERY_REAL:
    about.caption(
        "The populations set aside played no part in tuning the models, so they are the fairer test."
    )
    VIEWS_OF_ALL[show][1](stored, options)
else:
    design = own[chosen].design if chosen in own else DESIGNS[chosen]
    about.caption(f"{design.summary} Source: {design.source}." if design.source else design.summary)
    if summary := follow(own[chosen], actions) if chosen in own else stored[chosen]:
        VIEWS[show][1](summary, options)
        for note in troubles(summary):
            st.caption(escape(note))
        if summary.record.get("quick"):
            st.caption(QUICK_NOTE)
