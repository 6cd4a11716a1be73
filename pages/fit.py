"""Start a run, follow it, and manage the runs there are."""

from collections.abc import Callable
from functools import partial

import streamlit as st

from sae_core.charts.parts import listed, period_noun
from sae_core.charts.theme import model_label
from sae_core.errors import SaeError
from sae_core.jobs.progress import duration
from sae_core.runs import Run
from sae_core.runs.workspace import LONGEST_NAME
from sae_core.survey.wording import counted
from sae_core.ui import context, selection
from sae_core.ui.page import attempt, escape, once, page_header
from sae_core.ui.selection import go_to

_BADGES = {
    "running": ":blue-badge[Running]",
    "done": ":green-badge[Done]",
    "partial": ":orange-badge[Some fits failed]",
    "failed": ":red-badge[Failed]",
    "cancelled": ":gray-badge[Cancelled]",
    "interrupted": ":orange-badge[Interrupted]",
}
_NEXT_HELP = "Fit a new file with this run's mapping, settings, edits and decisions."
_PAGE_LENGTH = 12
_REFRESH_SECONDS = 1.5


def run_list(runs: list[Run]) -> None:
    if len(runs) > _PAGE_LENGTH:
        starts = [str(start) for start in range(1, len(runs) + 1, _PAGE_LENGTH)]
        start = selection.choose(
            "Runs, newest first", "from", starts, format_func="From no. {}".format, width=200
        )
        runs = runs[int(start) - 1 :][:_PAGE_LENGTH]
    for run in runs:
        _card(run, changeable=not context.read_only())
    _card(context.load_run(context.EXAMPLE), changeable=False)
    if not context.read_only():
        for problem in context.workspace().unreadable():
            st.warning(escape(problem))
        st.caption(
            f"Runs are kept in {escape(context.workspace().path)}. Those made by `sae fit` are listed too."
        )


def _card(run: Run, *, changeable: bool) -> None:
    state = run.state
    with st.container(border=True, key=f"run-{run.id}", gap="xsmall"):
        with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
            badges = f"{_BADGES[state]} :violet-badge[Simulated]" if run.simulated else _BADGES[state]
            st.markdown(
                f"**{escape(run.name)}** &nbsp;{badges}  \n:small[:gray[{escape(_facts(run))}]]",
                width="stretch",
            )
            if (
                state != "running"
                and (run.fits["state"] == "done").any()
                and st.button("Open", key=f"open:{run.id}", type="primary")
            ):
                go_to("summary", run=run.id, industry=None, area=None, level=None)
            if changeable:
                _actions(run, state)
        if state == "running":
            _progress(run)
        elif reason := run.error or next((error for error in run.fits["error"].dropna() if error), ""):
            st.caption(escape(reason))
        for earlier in run.record["earlier"][-1:]:
            st.caption(escape(earlier["warning"]))


def _facts(run: Run) -> str:
    fits = run.fits
    done = fits[fits["state"] == "done"]
    tally = counted(len(fits), "fit")
    if run.state != "running" and len(done) < len(fits):
        tally = f"{len(done):,} of {tally} finished"
    unconverged = (~done["converged"]).sum()
    return listed(
        f"{run.created.astimezone():%d %b %Y, %H:%M}",
        run.record["input"]["name"],
        f"after {run.record['after']['name']}" if run.record["after"] else "",
        ", ".join(model_label(model) for model in run.settings.models)
        + (" (auto)" if run.settings.auto else ""),
        tally,
        f"{unconverged:,} not converged" if unconverged else "",
        duration(run.record["seconds"]) if run.finished and run.record.get("seconds") else "",
    )


@st.fragment(run_every=_REFRESH_SECONDS)
def _progress(run: Run) -> None:
    try:
        progress = run.progress if run.state == "running" else None
    except SaeError:  # someone else has deleted it
        progress = None
    if progress is None:
        st.rerun()
    st.progress(min(max(progress.share, 0.0), 1.0), f"{progress.share:.0%} · {progress.describe()}")


def _actions(run: Run, state: str) -> None:
    workspace, scheduler = context.workspace(), context.scheduler()

    def button(label: str, action: Callable[[], object], help: str | None = None) -> None:
        st.button(label, key=f"{label}:{run.id}", on_click=attempt, args=(action,), help=help)

    if state == "running":
        button("Cancel", partial(workspace.cancel, run.id))
    elif run.finished:
        follow = {"view": "next", "after": run.id}
        st.button(_next(run), key=f"next:{run.id}", on_click=selection.update, kwargs=follow, help=_NEXT_HELP)
        repeat = partial(workspace.repeat, run.id, scheduler=scheduler)
        button("Repeat", partial(once, f"repeat:{run.id}", repeat))
    else:
        button("Resume", partial(workspace.resume, run.id, scheduler=scheduler))
    with st.popover("Rename", key=f"renaming:{run.id}:{run.name}"), st.form(f"rename:{run.id}", border=False):
        key = f"name:{run.id}"
        st.text_input("New name", run.name, max_chars=LONGEST_NAME, key=key)
        st.form_submit_button(
            "Save", on_click=attempt, args=(lambda: workspace.rename(run.id, st.session_state[key]),)
        )
    with st.popover("Delete", key=f"deleting:{run.id}"):
        st.markdown(
            f"Delete **{escape(run.name)}**, with its estimates and review decisions, "
            f"from {escape(run.path)}? This cannot be undone."
        )
        button("Delete for good", partial(_delete, run.id))


def _next(run: Run) -> str:
    period = run.record["fits"][0]["period"].partition(":")[0]
    return f"Next {period_noun(period)}" if period else "Next file"


def _delete(run_id: str) -> None:
    context.workspace().delete(run_id)
    if context.current_run_id() == run_id:
        st.query_params.from_dict({"view": "runs"})


if context.read_only():
    page_header("Runs", "This server shows finished runs. Nothing can be uploaded, fitted or changed here.")
    run_list(context.listed_runs())
else:
    page_header(
        "Fit", "A fit runs on its own: you can reload, close the tab or stop the server, and come back to it."
    )
    runs = context.listed_runs()
    running = sum(run.state == "running" for run in runs)
    views = {"new": "New fit", "runs": f"Runs ({running} under way)" if running else "Runs"}
    views["evaluate"] = "Which model?"
    earlier = next((run for run in runs if run.id == st.query_params.get("after")), None)
    views |= {"next": _next(earlier)} if earlier else {}
    view = selection.switch("View", "view", views, "next", label_visibility="collapsed")
    if view == "runs":
        run_list(runs)
    elif view == "evaluate":
        from sae_core.ui.evaluation import evaluations

        evaluations()
    elif view == "next" and earlier:
        from sae_core.ui.fit.next_period import next_form

        next_form(context.load_run(earlier.id).whole)
    else:
        from sae_core.ui.fit.form import fit_form

        fit_form()
