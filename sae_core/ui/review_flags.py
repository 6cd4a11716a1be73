"""The list of flags beside the chart of the one chosen, and the record of decisions."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import streamlit as st

from sae_core.charts.review_flag import flag_chart
from sae_core.errors import InputError
from sae_core.explore.cells import where
from sae_core.review import decisions as store
from sae_core.review.cells import SERIES, place
from sae_core.review.flags import KINDS
from sae_core.survey.wording import counted
from sae_core.ui import selection
from sae_core.ui.context import read_only
from sae_core.ui.display import download, show_chart
from sae_core.ui.links import series_link
from sae_core.ui.page import controls
from sae_core.ui.pickers import pick_area, pick_industry, pick_period
from sae_core.ui.text import escape

FLAG_LABELS = {name: kind.label for name, kind in KINDS.items()}
_BUTTONS = {
    "accept": "Accept flag",
    "suppress": "Suppress cell",
    "reopen": "Reopen flag",
    "release": "Release cell",
}
_NEXT_ACTIONS = {
    "open": ["accept", "suppress"],
    "accepted": ["reopen", "suppress"],
    "suppressed": ["release"],
}
_OUTCOME = "review:outcome"


def show_flags(flags: pd.DataFrame, cells: pd.DataFrame, folder: Path, simulated: bool) -> None:
    left, right = st.columns([6, 7], gap="medium")
    with left:
        listed = _pick_flags(flags)
        if listed.empty:
            st.success("No flag is left in this list.")
            return
        columns = {"rank": st.column_config.NumberColumn("Rank", width=48), "flag": "Flag", "domain": "Area"}
        columns |= {name: name.capitalize() for name in ("period", "industry") if flags[name].nunique() > 1}
        columns |= {"decision": "Decision"} if (listed["decision"] != "open").any() else {}
        chosen = _choose_rows(listed, "flags", columns, 388)
        _footer(
            listed, "flags", "Click a row for its chart. Tick several to decide them together.", simulated
        )
    chosen = listed.head(1) if chosen.empty else chosen
    flag = chosen.iloc[0].to_dict()
    with right, st.container(gap="xsmall"):
        heading = escape(place(FLAG_LABELS[flag["flag"]], flag["domain"], flag["period"]))
        st.markdown(f"**{heading}.** {escape(flag['detail'])}")
        if flag["decision"] != "open":
            made = place(flag["decision"].capitalize(), flag["reviewer"], flag["time"][:10])
            st.caption(escape(f"{made}: {flag['note']}"))
        actions = [action for state in chosen["decision"].unique() for action in _NEXT_ACTIONS[state]]
        _decision_form(folder, chosen, list(dict.fromkeys(actions)), flag)
        series = where(cells, **{key: flag[key] for key in SERIES})
        if series["estimate"].notna().any():
            show_chart(flag_chart(series, flag, 345), series, "flagged-series", simulated=simulated)


def show_decisions(decisions: pd.DataFrame, cells: pd.DataFrame, folder: Path, simulated: bool) -> None:
    """Here any cell can be suppressed or released, whether or not it has a flag."""
    chosen = decisions
    if decisions.empty:
        st.info("Nothing has been decided yet.")
    else:
        columns = {"time": st.column_config.DatetimeColumn("Time (UTC)", format="YYYY-MM-DD HH:mm")}
        named = ("period", "industry", "flag", "model", "reviewer", "note")
        optional = {name: name.capitalize() for name in named if (decisions[name] != "").any()}
        newest_first = decisions.assign(time=pd.to_datetime(decisions["time"], utc=True)).iloc[::-1]
        chosen = _choose_rows(
            newest_first, "decisions", columns | {"action": "Decision", "domain": "Area"} | optional, "auto"
        )
        _footer(decisions, "decisions", "Newest first; the latest holds. Choose one to undo it.", simulated)
    for action, undo in (("suppress", "release"), ("accept", "reopen")):
        if len(undone := chosen[chosen["action"] == action]):
            _decision_form(folder, undone, [undo])
            return
    if not read_only():
        st.markdown("**Suppress any cell**")
        with controls():
            cells = where(cells, industry=pick_industry(cells))
            cells = where(cells, period=pick_period(cells))
            level, area = pick_area(cells)
        _decision_form(folder, where(cells, level=level, domain=area), ["suppress"])


def show_outcome() -> None:
    """Say what became of the last decision."""
    outcome = st.session_state.pop(_OUTCOME, None)
    if isinstance(outcome, Exception):
        st.error(escape(f"Nothing was recorded. {outcome}"))
    elif outcome:
        st.toast(outcome)


def _pick_flags(flags: pd.DataFrame) -> pd.DataFrame:
    states = {"open": "Open", "all": "Decided too"}
    flags = where(flags, decision="open" if selection.chosen("decided", list(states)) == "open" else None)
    groups = {"look": flags["needs_look"]} | {name: flags["flag"] == name for name in KINDS}
    groups["all"] = pd.Series(True, flags.index)
    labels = {"look": "Need a look", "all": "All flags"} | FLAG_LABELS
    with controls():
        kind = selection.choose(
            "List", "flag", list(groups), format_func=lambda name: f"{labels[name]} ({groups[name].sum():,})",
            label_visibility="collapsed", width=220,
        )  # fmt: skip
        selection.switch("Decision", "decided", states, label_visibility="collapsed")
    return flags[groups[kind]].reset_index(drop=True)


def _footer(table: pd.DataFrame, key: str, note: str, simulated: bool) -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        st.caption(note, width="stretch")
        download(table, key, simulated=simulated)


def _choose_rows(table: pd.DataFrame, key: str, columns: dict[str, Any], height: Any) -> pd.DataFrame:
    """A choice is a position, so it is dropped when the list changes: a colleague may have shortened it."""
    shown = table.replace({"flag": FLAG_LABELS, "action": store.ACTIONS})[list(columns)]
    contents = pd.util.hash_pandas_object(table[store.FLAG]).sum()
    event: Any = st.dataframe(
        shown, column_config=columns, hide_index=True, height=height, key=f"table:{key}:{contents}",
        on_select="rerun", selection_mode=["multi-row", "single-cell"],
    )  # fmt: skip
    return table.iloc[event["selection"]["rows"] or [row for row, _ in event["selection"]["cells"]]]


def _decision_form(
    folder: Path, chosen: pd.DataFrame, actions: Sequence[str], flag: dict[Any, Any] | None = None
) -> None:
    if read_only():
        if flag:
            series_link(flag)
        return
    # Kept apart from its box, which Streamlit forgets whenever it is not drawn.
    st.session_state.setdefault("review:reviewer", st.session_state.get("review:name", ""))
    with st.form("decision", border=False, enter_to_submit=False), st.container(gap="xsmall"):
        with controls():
            st.text_input("Note", key="review:note", placeholder="Note: why", label_visibility="collapsed")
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
                st.form_submit_button(label, on_click=_decide, args=(folder, action, chosen))
            if flag:
                st.space("stretch")
                series_link(flag)


def _decide(folder: Path, action: str, chosen: pd.DataFrame) -> None:
    state = st.session_state
    state["review:name"] = state["review:reviewer"]
    try:
        store.record(folder, action, chosen, state["review:note"], state["review:reviewer"])
    except (InputError, OSError) as error:
        state[_OUTCOME] = error
    else:
        state["review:note"] = ""
        state[_OUTCOME] = f"{store.ACTIONS[action]}: {counted(len(chosen), _BUTTONS[action].split()[1])}."
