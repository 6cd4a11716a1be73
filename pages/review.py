"""What needs a look before publication, worst first, and what was decided."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import streamlit as st

from sae_core.areas import area_label, labelled
from sae_core.charts.review_figures import flag_chart
from sae_core.charts.theme import model_label
from sae_core.errors import InputError
from sae_core.estimates import where
from sae_core.measures import OPENINGS_RATE
from sae_core.release.report import report_html
from sae_core.release.rounding import decimals_of
from sae_core.release.tables import Release
from sae_core.release.workbook import workbook_bytes
from sae_core.review import of_run
from sae_core.review.cells import SERIES, place
from sae_core.review.decisions import ACTIONS, FLAG, record, with_decisions
from sae_core.review.flags import KINDS
from sae_core.review.grading import GRADES
from sae_core.review.thresholds import LABELS, PRESET_LABELS, PRESETS, Thresholds, read_thresholds
from sae_core.runs import Run, journal, succession
from sae_core.survey.wording import counted
from sae_core.ui import downloads, editing, review_data, seasons, selection
from sae_core.ui.context import current_run, read_only, run_key
from sae_core.ui.display import download, figures, show_chart
from sae_core.ui.page import controls, escape, nothing_to_show, page_header
from sae_core.ui.pickers import pick_area, pick_industry, pick_period
from sae_core.ui.selection import series_link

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
_COLOURS = {"fail": "red", "warn": "orange", "pass": "green", "skipped": "gray"}
_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_PARAMETERS = {name: name.replace("_", "-") for name in LABELS}


def pick_one_or_all(label: str, name: str, options: Sequence[str], width: int) -> list[str] | None:
    """A list of the one chosen, or None for all. A review starts from all, whatever another page showed."""
    if len(options) < 2:
        return None
    chosen = selection.choose(
        label, name, ["", *options], format_func=lambda option: option or "All", width=width
    )
    return [chosen] if chosen else None


def pick_thresholds() -> Thresholds | InputError:
    """A preset, with any threshold typed over it; or what is wrong with the typing."""
    typed = {name: text for name, key in _PARAMETERS.items() if (text := st.query_params.get(key))}
    preset = selection.chosen("preset", list(PRESETS))
    with st.popover("Thresholds" + " (edited)" * bool(typed), icon=":material/tune:", key="thresholds"):
        selection.switch("CV limits of", "preset", PRESET_LABELS)
        columns = st.columns(2)
        for number, (name, label) in enumerate(LABELS.items()):
            st.session_state[f"threshold:{name}"] = typed.get(name, PRESETS[preset].text(name))
            columns[number % 2].text_input(label, key=f"threshold:{name}", on_change=_store, args=(name,))
        st.button(
            "Back to the preset",
            disabled=not typed,
            on_click=selection.update,
            kwargs=dict.fromkeys(_PARAMETERS.values()),
        )
    try:
        return read_thresholds(preset, typed)
    except InputError as error:
        return error


def _store(name: str) -> None:
    selection.update(**{_PARAMETERS[name]: st.session_state[f"threshold:{name}"].strip()})


def show_flags(flags: pd.DataFrame, cells: pd.DataFrame, folders: Sequence[Path], run: Run) -> None:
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
        chosen = _choose_rows(listed, "flags", columns, 388)
        _footer(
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
        if _decision_form(folders, chosen, list(dict.fromkeys(actions)), flag):
            editing.edit_dialog(run, flag["model"], flag)
        series = where(cells, **{key: flag[key] for key in SERIES})
        if series["estimate"].notna().any():
            show_chart(
                flag_chart(series, flag, run.survey.measure, 345, run.edits),
                series,
                "flagged-series",
                simulated=simulated,
            )


def show_decisions(
    decisions: pd.DataFrame, cells: pd.DataFrame, folders: Sequence[Path], simulated: bool
) -> None:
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
            _decision_form(folders, undone, [undo])
            return
    if not read_only():
        st.markdown("**Suppress any cell**")
        with controls():
            cells = where(cells, industry=pick_industry(cells))
            cells = where(cells, period=pick_period(cells))
            level, area = pick_area(cells)
        _decision_form(folders, where(cells, level=level, domain=area), ["suppress"])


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
    shown = labelled(table).replace({"flag": FLAG_LABELS, "action": ACTIONS})[list(columns)]
    contents = pd.util.hash_pandas_object(table[FLAG]).sum()
    event: Any = st.dataframe(
        shown, column_config=columns, hide_index=True, height=height, key=f"table:{key}:{contents}",
        on_select="rerun", selection_mode=["multi-row", "single-cell"],
    )  # fmt: skip
    return table.iloc[event["selection"]["rows"] or [row for row, _ in event["selection"]["cells"]]]


def _decision_form(
    folders: Sequence[Path], chosen: pd.DataFrame, actions: Sequence[str], flag: dict[Any, Any] | None = None
) -> bool:
    """Whether the reviewer asked to edit the flag's cell."""
    edit = False
    if read_only():
        if flag:
            series_link(flag)
        return edit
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
                st.form_submit_button(label, on_click=_decide, args=(folders, action, chosen))
            if flag:
                edit = st.form_submit_button(editing.LABEL, disabled=len(chosen) > 1)
                st.space("stretch")
                series_link(flag, "Series")
    return edit


def _decide(folders: Sequence[Path], action: str, chosen: pd.DataFrame) -> None:
    state = st.session_state
    state["review:name"] = state["review:reviewer"]
    try:
        record(folders, action, chosen, state["review:note"], state["review:reviewer"])
    except (InputError, OSError) as error:
        state[_OUTCOME] = error
    else:
        state["review:note"] = ""
        state[_OUTCOME] = f"{ACTIONS[action]}: {counted(len(chosen), _BUTTONS[action].split()[1])}."


def show_checks(checks: pd.DataFrame, simulated: bool) -> None:
    checks = pd.concat([where(checks, grade=grade) for grade in GRADES], ignore_index=True)
    concern = checks["grade"].isin(GRADES[:2])
    if not concern.any():
        st.success("No check warns or fails.")
    table = pd.DataFrame(
        {
            "Grade": [f":{_COLOURS[grade]}-badge[{grade}]" for grade in checks["grade"]],
            "Check": checks["check"].map(escape),
            "Industry": checks["industry"].map(escape),
            "Finding": checks["finding"].map(escape),
            "Threshold": checks["threshold"].map(escape),
            "What to do": checks["advice"].where(concern, "").map(escape),
        }
    )
    idle = ["Industry"] * (checks["industry"].nunique() == 1) + ["What to do"] * (not concern.any())
    st.table(table.drop(columns=idle), border="horizontal", hide_index=True)
    st.caption("Simulated data. " * simulated + "Each check pools the periods chosen.")
    download(checks, "checks", simulated=simulated)


def show_export(release: Release) -> None:
    measure = release.measure
    with controls():
        # The usual unit, and coarser ones. A share or mean may want finer ones too.
        powers = (0, 1, 2, 3) if measure.adds_up else (-1, 0, 1, 2)
        units = [round(release.unit * 10.0**power, 12) for power in powers]
        labels = {f"{unit:.12g}": f"{unit:,.{decimals_of(unit)}f}" for unit in units}
        round_to = float(selection.switch("Round to", "round-to", labels, f"{release.unit:.12g}"))
        rate = review_data.pick_rate(measure)
        rules = {"marked": "Marked", "suppressed": "Suppressed"}
        suppress = (
            not measure.may_be_negative
            and selection.switch("Unreliable cells", "unreliable", rules) == "suppressed"
        )
        earlier = review_data.pick_earlier_run("Revisions since", optional=True)
        seasonal = seasons.pick_adjustment(release.run.survey.table, "Adjusted sheet", usually=True)

    def fresh() -> Release:
        """Made when a button is pressed, so that it has the decisions of that moment."""
        return dataclasses.replace(
            release,
            round_to=round_to,
            openings_rate=rate == OPENINGS_RATE,
            suppress_unreliable=suppress,
            earlier=earlier,
            seasonal=seasonal or None,
        )

    try:
        chosen = fresh()
        _ = chosen.revisions  # It can be refused, and an error on the click would go unseen.
    except InputError as error:
        nothing_to_show(escape(str(error)))
    version = run_key(chosen.run), chosen.model, st.query_params.to_dict(), chosen.decisions.to_csv()
    offer = partial(downloads.download, cells=chosen.size, version=version)
    name = "estimates-simulated" if release.run.simulated else "estimates"
    left, right = st.columns(2)
    with left.container(border=True, height="stretch"):
        st.markdown(
            "**Report.** One page that opens offline and prints: the checks, the worst flags, the decisions, "
            "and the newest period's estimates with their changes."
        )
        offer("report", lambda: report_html(fresh()), f"{name}.html", "text/html", ":material/description:")
    with right.container(border=True, height="stretch"):
        st.markdown(
            "**Workbook.** Every period: rounded figures, estimates with their errors, changes, flags, "
            "checks, notes and method. A long run takes a while to write."
        )
        offer("workbook", lambda: workbook_bytes(fresh()), f"{name}.xlsx", _XLSX, ":material/table:")
    st.caption("Both cover the model, industries and periods chosen above, and mask the suppressed cells.")


page_header("Review", "What needs a look before publication, worst first, and a record of what was decided.")
run = current_run(need_estimates=False)

row = controls()
with row:
    models = of_run.models_of(run)
    model = models[0]
    if len(models) > 1:
        model = selection.choose(
            "Model", "model", models, of_run.default_model(run), format_func=model_label, width=112
        )
    industries = pick_one_or_all("Industry", "only-industry", run.industries, 250)
    periods = pick_one_or_all("Period", "only-period", run.survey.periods[::-1], 120)
    thresholds = pick_thresholds()
if isinstance(thresholds, InputError):
    nothing_to_show(escape(f"{thresholds} Change it under Thresholds."))

folders = succession.journals(run, journal.DECISIONS)
decisions = of_run.decisions_of(run)
flags = where(review_data.flags(run, model, thresholds), industry=industries, period=periods)
flags = with_decisions(flags, decisions)
checks = where(review_data.checks(run, model, periods), industry=industries)
with row:
    figures(
        {
            "Need a look": f"{(flags['needs_look'] & (flags['decision'] == 'open')).sum():,}",
            "Checks fail": f"{(checks['grade'] == 'fail').sum():,}",
            "Checks warn": f"{(checks['grade'] == 'warn').sum():,}",
        }
    )

views = {
    "flags": "Flags",
    "checks": "Checks",
    "decisions": "Decisions",
    "edits": "Edits",
    "export": "Report and workbook",
}
view = selection.switch("View", "view", views, label_visibility="collapsed")
show_outcome()
editing.show_standing(run, model)
if view == "flags":
    show_flags(flags, review_data.cells(run, model), folders, run)
elif view == "edits":
    editing.show_edits(run, model, review_data.cells(run, model))
elif view == "checks":
    show_checks(checks, run.simulated)
elif view == "decisions":
    show_decisions(
        decisions,
        where(review_data.cells(run, model), industry=industries, period=periods),
        folders,
        run.simulated,
    )
else:
    show_export(Release(run, model, thresholds, industries, periods))
