"""Correcting or excluding a cell, the refit that follows, and the view of what it changed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
import streamlit as st

from sae_core.charts.parts import calendar, interval_texts
from sae_core.charts.review_figures import before_chart
from sae_core.errors import SaeError
from sae_core.estimates import CELL, periods_in, where
from sae_core.models.registry import get_model
from sae_core.release.core import Release
from sae_core.release.corrections import OTHER, before_and_after
from sae_core.release.explaining import after_edit
from sae_core.review.cells import SERIES, place
from sae_core.runs import Run
from sae_core.survey import select
from sae_core.survey.edit import CORRECT, EXCLUDE, FIGURES, FOLLOW, UNDO, Edit, figures_of, in_full
from sae_core.survey.editing.applying import as_read, error_is_relative, rows_of
from sae_core.survey.editing.listing import asked, signature
from sae_core.survey.editing.making import make_edit, read_edits
from sae_core.survey.wording import counted
from sae_core.ui import context, head_start
from sae_core.ui.display import download, in_units, show_chart, value_column
from sae_core.ui.page import controls, escape
from sae_core.ui.selection import go_to

LABEL = "Correct or exclude"
_TOTALS = (
    "Your file is not changed. If the table gives a total that was the sum of its areas, that total is "
    "corrected too."
)
_MOST_LISTED = 12
_POLL_SECONDS = 0.25
_POINT = "edits:point"


@st.dialog(LABEL, width="medium")
def edit_dialog(run: Run, model: str, cell: Mapping[Any, Any], periods: Sequence[str] = ()) -> None:
    """For a cell, or for the same area in any of `periods`."""
    head_start.fetch("DataFrame")  # for the table of before and after
    with controls():
        when = cell["period"] if len(periods) < 2 else ""
        st.markdown(f"**{escape(place(cell['domain'], when, cell['industry'], run.item))}**")
        if len(periods) > 1:
            period = st.selectbox(
                "Period", periods, periods.index(cell["period"]), label_visibility="collapsed", width=130
            )
            cell = {**cell, "period": period}
    survey, key = as_read(run.survey), tuple(cell[name] for name in CELL)
    if (row := rows_of(survey).get(key)) is None or run.item not in (run.whole.survey.items or [""]):
        st.info("This figure is made from others, and has no row in the input. Edit one of those.")
        return
    was = figures_of(survey.table.iloc[row].to_dict())
    edits = (edit for edit in run.ledger.edits() if edit.key == (run.item, *key) and edit.action != UNDO)
    standing = next(edits, None)
    if standing:
        st.caption(escape(f"{asked(standing)} {signature(standing)}. A new edit takes its place."))
    offered = {"n": survey.has_respondents, "offset": survey.has_offsets}
    names = [name for name in FIGURES if offered.get(name, True)]
    with st.form(f"edit:{key}", border=False, enter_to_submit=False):
        new = {}
        for name, column in zip(names, st.columns(len(names)), strict=True):
            new[name] = column.number_input(
                FIGURES[name].capitalize(), value=standing.new.get(name) if standing else None, format="%g",
                placeholder=in_full(was[name]), key=f"edit:{key}:{name}",
            )  # fmt: skip
        relative = " The input gave CVs, so a new estimate keeps its CV." if error_is_relative(survey) else ""
        st.caption(f"The input's figures are in grey: fill in only those that are wrong.{relative} {_TOTALS}")
        note, reviewer = _note_and_name(f"edit:{key}")
        with st.container(horizontal=True, vertical_alignment="center"):
            pressed = {
                CORRECT: st.form_submit_button("Correct", type="primary"),
                EXCLUDE: st.form_submit_button(
                    "Exclude", disabled=was["estimate"] is None, help="Fit as if the cell had no sample."
                ),
                UNDO: standing and st.form_submit_button("Undo the edit"),
            }
            tried = not get_model(model).uses_sampler and st.form_submit_button(
                "Preview", help="See what the correction would do or, with no new figure, the exclusion."
            )
            now = st.checkbox("Refit now", True, help="Untick to make several edits, and refit once.")
    if tried:
        _preview(run, model, cell, {name: value for name, value in new.items() if value is not None})
    if action := next((action for action in pressed if pressed[action]), None):
        given = {name: value for name, value in new.items() if value is not None and action == CORRECT}
        _save(run, model, lambda: [make_edit(survey, cell, action, note, reviewer, **given)], fit=now)


def _preview(run: Run, model: str, cell: Mapping[Any, Any], given: Mapping[str, float]) -> None:
    old = where(
        Release.of(run, model, cell["industry"] or None).history, **{name: cell[name] for name in CELL}
    )
    try:
        edit = make_edit(run.survey, cell, CORRECT if given else EXCLUDE, "A preview", "", **given)
        with st.spinner("Fitting it"):
            new = after_edit(run, model, edit)
    except SaeError as error:
        st.error(escape(error))
        return
    if new.empty or old["suppressed"].any():
        st.info("There is nothing to preview: the cell is suppressed, or is not fitted itself.")
        return
    before, after = (interval_texts(one, run.survey.measure.scale)[0] for one in (old, new))
    done, controlled = (
        "Corrected" if given else "Excluded",
        ", before controls" if "uncontrolled" in old else "",
    )
    st.info(f"The estimate is {before}. {done}, it would be about {after}{controlled}.")


def remember_point(point: Mapping[str, Any]) -> None:
    """For a click on the chart of a series."""
    st.session_state[_POINT] = point["x"]


def edit_point(run: Run, model: str, series: pd.DataFrame, *, pressed: bool) -> None:
    """Open the dialog at the point that was clicked or, if its button was pressed, at the period in view."""
    periods, clicked = periods_in(series), st.session_state.pop(_POINT, None)
    period = st.query_params.get("period")
    if clicked is not None:
        days = calendar(periods)[periods]
        period = next(iter(days.index[days == str(clicked).removesuffix(" 00:00")]), period)
    if pressed or clicked is not None:
        cell = series.iloc[0].to_dict() | {"period": period if period in periods else periods[-1]}
        edit_dialog(run, model, cell, periods)


def offer_refit(run: Run, model: str) -> None:
    """Where edits are waiting, and no later run has taken this one's place."""
    ledger = run.ledger
    if (
        ledger.waiting
        and not (ledger.successor or context.read_only())
        and st.button("Refit", type="primary")
    ):
        _save(run, model, list)


def show_edits(run: Run, model: str, cells: pd.DataFrame) -> None:
    """Before and after, and then every edit with the totals above it."""
    revised = before_and_after(run, model)
    if revised is not None and revised["moved"].any():
        _show_before_and_after(run, model, cells, revised)
    edits = run.edits
    waiting = [edit for edit in run.ledger.waiting if edit.item == run.item]
    if edits.empty and not waiting:
        st.info("No cell has been edited. Correct or exclude one from its flag, or on the Series page.")
    made = [(edit.cell, f"Not yet fitted. {asked(edit)} {signature(edit)}", edit.action) for edit in waiting]
    newest_first = edits.assign(total=edits["action"] == FOLLOW).sort_values(
        ["total", "time"], ascending=[True, False]
    )
    made += [
        (tuple(row[name] for name in CELL), f"{row['summary']} {row['signature']}", row["action"])
        for row in newest_first.to_dict("records")
    ]
    for number, (key, text, action) in enumerate(made[:_MOST_LISTED]):
        cell = dict(zip(CELL, key, strict=True))
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            name = place(cell["domain"], cell["period"], cell["industry"])
            st.markdown(f"**{escape(name)}.** {escape(text)}", width="stretch")
            if action in (CORRECT, EXCLUDE) and not context.read_only():
                _undo_button(run, model, cell, number)
    with st.container(horizontal=True, vertical_alignment="center"):
        more = f"The first {_MOST_LISTED} of {len(made):,}; the download has the rest."
        st.caption(more if len(made) > _MOST_LISTED else "", width="stretch")
        if not context.read_only():
            _file_button(run, model)
        if len(edits):
            download(edits, "edits", "Download the edits", simulated=run.simulated)


def _show_before_and_after(run: Run, model: str, cells: pd.DataFrame, revised: pd.DataFrame) -> None:
    changed = revised[revised["moved"]]
    scale, fits, before = run.survey.measure.scale, run.fits, run.before
    reused = int(fits["reused"].eq(True).sum())
    far = ((changed["part"] == OTHER) & (changed["standard_errors"].abs() > 1)).sum()
    assert before is not None
    versions = ""
    if before.record["versions"] != run.record["versions"]:
        versions = " That run was of another version, which may itself move the estimates."
    st.markdown(
        f"**Before and after.** Since {escape(before.name)}: "
        f"{counted(len(fits) - reused, 'fit')} made, and {reused:,} reused. Besides edited cells and their "
        f"totals, {counted(far, 'estimate')} moved by over a standard error.{versions}"
    )
    headings = {"earlier": "Before", "estimate": "After", "earlier_se": "SE before", "se": "SE after"}
    columns: dict[str, Any] = {"domain": "Area"}
    columns |= {name: name.capitalize() for name in ("period", "industry") if cells[name].nunique() > 1}
    columns |= {
        name: value_column(heading, scale, changed["estimate"], changed["se"], change=name.endswith("se"))
        for name, heading in headings.items()
    }
    columns["part"] = "Cell"
    left, right = st.columns([5, 4], gap="medium")
    event: Any = left.dataframe(
        in_units(changed, columns), column_config=columns, hide_index=True,
        key=f"table:before:{run.id}:{model}", on_select="rerun", selection_mode="single-cell",
        height=min(318, 38 + 35 * len(changed)),
    )  # fmt: skip
    chosen = changed.iloc[next((row for row, _ in event["selection"]["cells"]), 0)].to_dict()
    series = where(cells, **{key: chosen[key] for key in SERIES})
    series = series.merge(revised[[*CELL, "earlier"]], how="left")
    with right:
        figure = before_chart(series, run.edits, run.survey.measure, 300)
        show_chart(figure, changed, "before-and-after", simulated=run.simulated, edits=False)


def _note_and_name(key: str) -> tuple[str, str]:
    with controls():
        note = st.text_input(
            "Note",
            st.session_state.get("review:note", ""),
            key=f"{key}:note",
            placeholder="Why, and where the right figure is from",
        )
        name = st.session_state.get("review:reviewer") or st.session_state.get("review:name", "")
        return note, st.text_input("Your name", name, key=f"{key}:reviewer", width=160)


def _undo_button(run: Run, model: str, cell: Mapping[str, str], number: int) -> None:
    key = f"undo:{run.id}:{number}:{list(cell.values())}"
    with st.popover("Undo", key=key):
        with st.form(f"{key}:form", border=False, enter_to_submit=False, width=480):
            note, reviewer = _note_and_name(key)
            pressed = st.form_submit_button("Undo and refit", type="primary")
        if pressed:
            _save(run, model, lambda: [make_edit(run.survey, cell, UNDO, note, reviewer)])


def _file_button(run: Run, model: str) -> None:
    with st.popover("Edits from a file", icon=":material/upload_file:", type="tertiary"):
        st.caption(
            "A row per cell: domain, any period, industry or item, action (correct, exclude, undo) and note; "
            "and for a correction any of estimate, se, n and offset."
        )
        file = st.file_uploader("The edits", key=f"edits:file:{run.id}", label_visibility="collapsed")
        reviewer = st.text_input("Your name", st.session_state.get("review:name", ""), key="edits:file:name")
        if st.button("Apply and refit", type="primary", disabled=file is None) and file:
            _save(run, model, lambda: read_edits(file.getvalue(), run.whole.survey, file.name, reviewer))


def _save(run: Run, model: str, make: Callable[[], list[Edit]], *, fit: bool = True) -> None:
    """The edits are stored first, so that they outlast a refit that fails."""
    try:
        edits = make()
        run.ledger.edit(edits)
    except (SaeError, OSError) as error:
        st.error(escape(f"Nothing was recorded: {error}"))
        return
    for edit in edits[:1]:
        st.session_state["review:name"] = edit.reviewer
    if not fit:
        st.rerun()
    bar = st.progress(0.0, "Finding what changed")
    st.caption("You need not wait: the new run is listed on the Fit page.")
    try:
        new = _refit(run.whole, model)
    except (SaeError, OSError) as error:
        st.error(escape(f"The edit is kept, but it could not be fitted. {error}"))
        return
    while not new.job.wait(_POLL_SECONDS):
        bar.progress(min(max(new.progress.share, 0.0), 1.0), f"Refitting: {new.progress.describe()}")
    go_to("review", run=new.id, view="edits", model=model)


def _refit(run: Run, model: str) -> Run:
    survey, settings = run.survey, run.settings
    if run.packed:  # It has no fits to reuse, so only the model in view is fitted, where it was edited.
        edited = pd.DataFrame([edit.cell for edit in run.ledger.waiting], columns=CELL)
        periods = periods_in(edited)
        span = None if get_model(model).joint or not periods else (periods[0], periods[-1])
        survey = select(survey, industries=list(edited["industry"].unique()) or None, periods=span)
        settings = replace(settings.overridden(models=(model,)), all_industries=None, controls=None)
    return context.workspace().refit(run, survey, settings, scheduler=context.scheduler())
