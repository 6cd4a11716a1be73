"""How the models do on simulated surveys, whose truth is known."""

import streamlit as st

from sae_core.study.designs import DESIGNS
from sae_core.study.summary import stored_summaries
from sae_core.study.tables import troubles
from sae_core.study.workspace import list_studies
from sae_core.ui import context, selection, study_results
from sae_core.ui.page import controls, nothing_to_show, page_header
from sae_core.ui.study_jobs import follow, study_form
from sae_core.ui.text import escape

VIEWS = {
    "overview": ("Overview", study_results.overview),
    "tables": ("Tables", study_results.score_tables),
    "estimates": ("Estimates", study_results.estimate_errors),
    "variances": ("Variances", study_results.variance_errors),
    "domains": ("By domain", study_results.by_domain),
}
NEW = "new"

page_header(
    "Study",
    "Many surveys are drawn from a population whose true counts are known, and every method is scored.",
)
stored = stored_summaries()
own = {
    name: study
    for name, study in list_studies(context.workspace().path).items()
    if name not in stored and (not context.read_only() or study.finished)
}
names = {name: DESIGNS[name].label for name in stored} | {name: study.name for name, study in own.items()}
shows = {name: label for name, (label, _) in VIEWS.items()} if names else {}
if not context.read_only():
    shows[NEW] = "Run your own"
if not shows:
    nothing_to_show("There is no finished study to show.")

with controls():
    show = selection.chosen("show", list(shows))
    if names:
        chosen = selection.choose(
            "Study", "study", list(names), format_func=names.get, width=380, disabled=show == NEW
        )
    selection.switch("Show", "show", shows)

if show == NEW:
    study_form()
else:
    row = st.container(horizontal=True, vertical_alignment="center", wrap=False)
    options = row.container(horizontal=True, width="content")
    about, actions = row.container(), row.container(horizontal=True, width="content")
    about.caption(DESIGNS[own[chosen].record["design"] if chosen in own else chosen].summary)
    if summary := follow(own[chosen], actions) if chosen in own else stored[chosen]:
        VIEWS[show][1](summary, options)
        for trouble in troubles(summary):
            st.caption(escape(trouble))
