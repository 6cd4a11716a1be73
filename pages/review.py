"""What needs a look before publication, worst first, and what was decided."""

import streamlit as st

from sae_core.estimates import where
from sae_core.review import of_run
from sae_core.ui import editing, selection
from sae_core.ui.context import current_run
from sae_core.ui.page import controls, page_header
from sae_core.ui.review.checks import show_checks
from sae_core.ui.review.decisions import show_decisions, show_outcome
from sae_core.ui.review.flags import show_flags
from sae_core.ui.review.scope import pick_scope, show_tally

VIEWS = {"flags": "Flags", "checks": "Checks", "decisions": "Decisions", "edits": "Edits"}

page_header("Review", "What needs a look before publication, worst first, and a record of what was decided.")
if st.query_params.get("view") == "export":
    selection.forward("publish")
run = current_run(need_estimates=False)
scope = pick_scope(run, row := controls())
view = selection.switch("View", "view", VIEWS, label_visibility="collapsed")
show_outcome()
editing.offer_refit(run, scope.model)

cells = of_run.cells_of(run, scope.model)
if view == "flags":
    show_flags(scope.flags, cells, run)
elif view == "edits":
    editing.show_edits(run, scope.model, cells)
elif view == "checks":
    show_checks(scope.checks, run.simulated)
else:
    cells = where(cells, industry=scope.industries, period=scope.periods)
    show_decisions(scope.decisions, cells, run)
with row:  # Last, so that the view does not wait for the checks.
    show_tally(scope)
