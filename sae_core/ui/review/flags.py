"""The flags, worst first, beside the chart of the one chosen and the form that decides it."""

import pandas as pd
import streamlit as st

from sae_core.areas import area_label
from sae_core.charts.review_figures import flag_chart
from sae_core.estimates import where
from sae_core.review.cells import SERIES, place
from sae_core.review.flags import KINDS
from sae_core.runs import Run
from sae_core.ui import editing, selection
from sae_core.ui.display import show_chart, show_footer
from sae_core.ui.page import controls, escape
from sae_core.ui.review.decisions import FLAG_LABELS, TO_EDIT, choose_rows, decision_form

_NEXT_ACTIONS = {
    "open": ["accept", "suppress"],
    "accepted": ["reopen", "suppress"],
    "suppressed": ["release"],
}


def show_flags(flags: pd.DataFrame, cells: pd.DataFrame, run: Run) -> None:
    if asked := st.session_state.pop(TO_EDIT, None):  # A colleague may since have changed the list.
        editing.edit_dialog(run, asked["model"], asked)
    simulated = run.simulated
    left, right = st.columns([6, 7], gap="medium")
    with left:
        listed = _pick_flags(flags)
        if listed.empty:
            st.success("No flag is left in this list.")
            return
        columns = {"rank": st.column_config.NumberColumn("Rank", width=48), "flag": "Flag", "domain": "Area"}
        columns |= {name: name.capitalize() for name in ("period", "industry") if flags[name].nunique() > 1}
        columns |= {"decision": "Decision"} if (listed["decision"] != "open").any() else {}
        chosen = choose_rows(listed, "flags", columns, 388)
        show_footer(
            listed, "flags", "Click a row for its chart. Tick several to decide them together.", simulated
        )
    chosen = listed.head(1) if chosen.empty else chosen
    flag = chosen.iloc[0].to_dict()
    with right, st.container(gap="xsmall"):
        heading = escape(
            place(FLAG_LABELS[flag["flag"]], area_label(flag["level"], flag["domain"]), flag["period"])
        )
        st.markdown(f"**{heading}.** {escape(flag['detail'])}")
        if flag["decision"] != "open":
            made = place(flag["decision"].capitalize(), flag["reviewer"], flag["time"][:10])
            st.caption(escape(f"{made}: {flag['note']}"))
        actions = [action for state in chosen["decision"].unique() for action in _NEXT_ACTIONS[state]]
        decision_form(run, chosen, list(dict.fromkeys(actions)), flag)
        series = where(cells, **{key: flag[key] for key in SERIES})
        if series["estimate"].notna().any():
            show_chart(
                flag_chart(series, flag, run.survey.measure, 345, run.edits),
                series,
                "flagged-series",
                simulated=simulated,
            )


def _pick_flags(flags: pd.DataFrame) -> pd.DataFrame:
    states = {"open": "Open", "all": "Open and decided"}
    flags = where(flags, decision="open" if selection.chosen("decided", list(states)) == "open" else None)
    groups = {"look": flags["needs_look"]} | {name: flags["flag"] == name for name in KINDS}
    groups["all"] = pd.Series(True, flags.index)
    labels = {"look": "Need a look", "all": "All flags"} | FLAG_LABELS
    with controls():
        kind = selection.choose(
            "List", "flag", list(groups), format_func=lambda name: f"{labels[name]} ({groups[name].sum():,})",
            label_visibility="collapsed", width=200,
        )  # fmt: skip
        selection.switch("Decision", "decided", states, label_visibility="collapsed")
    return flags[groups[kind]].reset_index(drop=True)
