"""The form that records a decision, and the list of those made."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import streamlit as st

from sae_core.areas import labelled
from sae_core.errors import InputError
from sae_core.estimates import where
from sae_core.review.decisions import ACTIONS, FLAG, record
from sae_core.review.flags import KINDS
from sae_core.runs import Run
from sae_core.survey.wording import counted
from sae_core.ui import editing
from sae_core.ui.context import read_only
from sae_core.ui.display import show_footer
from sae_core.ui.page import controls, escape
from sae_core.ui.pickers import pick_area, pick_industry, pick_period
from sae_core.ui.selection import series_link

FLAG_LABELS = {name: kind.label for name, kind in KINDS.items()}
_BUTTONS = {
    "accept": "Accept flag",
    "suppress": "Suppress cell",
    "reopen": "Reopen flag",
    "release": "Release cell",
}
TO_EDIT = "review:edit"
"""The flag that was on screen when its reviewer asked to edit its cell."""
_OUTCOME = "review:outcome"


def show_decisions(decisions: pd.DataFrame, cells: pd.DataFrame, run: Run) -> None:
    """Here any cell can be suppressed or released, whether or not it has a flag."""
    chosen = decisions
    if decisions.empty:
        st.info("Nothing has been decided yet.")
    else:
        columns = {"time": st.column_config.DatetimeColumn("Time (UTC)", format="YYYY-MM-DD HH:mm")}
        named = ("period", "industry", "flag", "model", "reviewer", "note")
        optional = {name: name.capitalize() for name in named if (decisions[name] != "").any()}
        newest_first = decisions.assign(time=pd.to_datetime(decisions["time"], utc=True)).iloc[::-1]
        chosen = choose_rows(
            newest_first, "decisions", columns | {"action": "Decision", "domain": "Area"} | optional, "auto"
        )
        show_footer(
            decisions,
            "decisions",
            "The newest decision on a cell applies. Choose one to undo it.",
            run.simulated,
        )
    for action, undo in (("suppress", "release"), ("accept", "reopen")):
        if len(undone := chosen[chosen["action"] == action]):
            decision_form(run, undone, [undo])
            return
    if not read_only():
        st.markdown("**Suppress any cell**")
        with controls():
            cells = where(cells, industry=pick_industry(cells))
            cells = where(cells, period=pick_period(cells))
            level, area = pick_area(cells)
        decision_form(run, where(cells, level=level, domain=area), ["suppress"])


def show_outcome() -> None:
    """Say what became of the last decision."""
    outcome = st.session_state.pop(_OUTCOME, None)
    if isinstance(outcome, Exception):
        st.error(escape(f"Nothing was recorded. {outcome}"))
    elif outcome:
        st.toast(outcome)


def choose_rows(table: pd.DataFrame, key: str, columns: dict[str, Any], height: Any) -> pd.DataFrame:
    """A choice is a position, so it is dropped when the list changes: a colleague may have shortened it."""
    shown = labelled(table).replace({"flag": FLAG_LABELS, "action": ACTIONS})[list(columns)]
    contents = pd.util.hash_pandas_object(table[FLAG]).sum()
    event: Any = st.dataframe(
        shown, column_config=columns, hide_index=True, height=height, key=f"table:{key}:{contents}",
        on_select="rerun", selection_mode=["multi-row", "single-cell"],
    )  # fmt: skip
    return table.iloc[event["selection"]["rows"] or [row for row, _ in event["selection"]["cells"]]]


def decision_form(
    run: Run, chosen: pd.DataFrame, actions: Sequence[str], flag: dict[Any, Any] | None = None
) -> None:
    if read_only():
        if flag:
            series_link(flag)
        return
    # Kept apart from its box, which Streamlit forgets whenever it is not drawn.
    st.session_state.setdefault("review:reviewer", st.session_state.get("review:name", ""))
    with st.form("decision", border=False, enter_to_submit=False), st.container(gap="xsmall"):
        with controls():
            st.text_input(
                "Note",
                key="review:note",
                placeholder="The reason for your decision",
                label_visibility="collapsed",
            )
            st.text_input(
                "Reviewer",
                key="review:reviewer",
                placeholder="Your name",
                label_visibility="collapsed",
                width=140,
            )
        with controls():
            for action in actions:
                label = _BUTTONS[action] + (f"s ({len(chosen):,})" if len(chosen) > 1 else "")
                # The rows travel with the button, so the decision is on what its maker saw.
                st.form_submit_button(label, on_click=_decide, args=(run, action, chosen))
            if flag:
                st.form_submit_button(
                    editing.LABEL,
                    disabled=len(chosen) > 1,
                    on_click=st.session_state.update,
                    args=({TO_EDIT: flag},),
                )
                st.space("stretch")
                series_link(flag, "Series")
                series_link(flag, "Why?", view="why")


def _decide(run: Run, action: str, chosen: pd.DataFrame) -> None:
    state = st.session_state
    state["review:name"] = state["review:reviewer"]
    try:
        record(run, action, chosen, state["review:note"], state["review:reviewer"])
    except (InputError, OSError) as error:
        state[_OUTCOME] = error
    else:
        state["review:note"] = ""
        state[_OUTCOME] = f"{ACTIONS[action]}: {counted(len(chosen), _BUTTONS[action].split()[1])}."
