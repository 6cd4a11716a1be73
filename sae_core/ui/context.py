"""The server's settings, and the run in view, cached."""

import os
from pathlib import Path

import pandas as pd
import streamlit as st

from sae_core.errors import SaeError
from sae_core.estimates import where
from sae_core.labels import capital
from sae_core.release.core import standing
from sae_core.runs import EXAMPLE_ID, Run, Workspace, example_run, open_run
from sae_core.runs.settings import RunSettings
from sae_core.survey import read_survey
from sae_core.ui import selection
from sae_core.ui.page import escape, nothing_to_show
from sae_core.ui.selection import page_link

EXAMPLE = EXAMPLE_ID
ITEMS_EXAMPLE, ITEMS_EXAMPLE_NAME = "jolts-items", "jolts, all items (simulated)"
NOTICES = "run:notices"
_ITEMS_SETTINGS = RunSettings(
    ("mv-plus",),
    all_industries="Both industries",
    identities=("separations = quits + layoffs + other",),
    ratios=("hires per opening = hires / openings",),
    openings_items=("openings",),
)
_ITEM = "run:item"


def workspace() -> Workspace:
    return Workspace()


def read_only() -> bool:
    """Whether the server was started with --read-only: no upload, fit or change."""
    return os.environ.get("SAE_READ_ONLY", "") not in ("", "0")


def scheduler() -> str | None:
    """The address of the Dask scheduler given to `sae app`, if any."""
    return os.environ.get("SAE_SCHEDULER") or None


def listed_runs() -> list[Run]:
    """The workspace's runs that this server may show, newest first."""
    return [run for run in workspace().runs() if run.finished or not read_only()]


def run_names() -> dict[str, str]:
    """The runs that can be viewed, from id to a name that no other has. The shipped example is first."""
    names = {EXAMPLE: "jolts (simulated)"}
    for run in listed_runs():
        if (state := run.state) not in ("running", "failed"):
            name = run.name if state == "done" else f"{run.name} ({state})"
            names.setdefault(run.id, f"{name} [{run.id}]" if name in names.values() else name)
    return names


def current_run_id() -> str:
    return st.query_params.get("run") or EXAMPLE


def showing_example() -> bool:
    return current_run_id() == EXAMPLE


def load_run(run_id: str) -> Run:
    """A run whose tables are read once for all viewers. Of several data items, it is the one in view."""
    run = example_run() if run_id == EXAMPLE else _cached_run(run_id, str(workspace().open(run_id).path))
    item = st.session_state.get(_ITEM)
    return run.of_item(item if item in run.items else run.items[0]) if run.items else run


def current_run(*, need_estimates: bool = True, fitted: bool = False) -> Run:
    """The run the URL names, with results to show. Otherwise the page ends here, saying why.

    `fitted` is for a page that has nothing to say of an item that is made from others.
    """
    run_id = current_run_id()
    try:
        if run_id == ITEMS_EXAMPLE and not read_only():
            _fit_items_example()
        run = load_run(run_id).whole
        reason = _why_not_viewable(run, need_estimates)
    except (SaeError, OSError) as error:
        reason = f"The run “{run_id}” cannot be opened. {error}"
    if reason:
        st.info(escape(reason))
        page_link("fit", "See the list of runs", icon=":material/list:", view="runs")
        nothing_to_show()
    selection.shown("run", run_id)
    _show_standing(run)
    with_estimates = set(run.estimates["item"]) if run.items and need_estimates else run.items
    items = [name for name in (run.layout.fitted if fitted else run.items) if name in with_estimates]
    if items:
        names = {name: escape(capital(name)) for name in items}
        st.session_state[_ITEM] = selection.switch("Data item", "item", names, label_visibility="collapsed")
    return load_run(run_id)


def run_key(run: Run) -> tuple[str, str, int]:
    """What to key a cache of anything derived from a run on."""
    return str(run.path), run.item, (run.path / "run.json").stat().st_mtime_ns


def fitted_cells(run: Run, cells: pd.DataFrame) -> pd.DataFrame:
    """Cells of one model and industry; or, for the total, which is not fitted, those of its industries."""
    if cells["industry"].iloc[0] != run.total_industry:
        return cells
    same = {name: list(cells[name].unique()) for name in ("model", "level", "period")}
    return where(run.estimates, industry=run.parts, **same)


def _fit_items_example() -> None:
    """It is fitted in the workspace at its first use, and is then a run like any other."""
    run = next((run for run in listed_runs() if run.name == ITEMS_EXAMPLE_NAME), None)
    with st.spinner("Fitting the example, which is done only once"):
        run = run or workspace().start(read_survey(ITEMS_EXAMPLE), _ITEMS_SETTINGS, name=ITEMS_EXAMPLE_NAME)
        run.job.wait()
    selection.update(run=run.id)
    st.rerun()


def _show_standing(run: Run) -> None:
    """At the head of every page of a run: why it is not the last word, with the way to what is."""
    ledger = run.ledger
    st.session_state[NOTICES] = said = " ".join(standing(run, ledger))
    if not said:
        return
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        st.warning(escape(said), width="stretch")
        later = ledger.successor
        if listed := next((one for one in listed_runs() if later and one.path.resolve() == later.path), None):
            page_link("review", "Open it", run=listed.id, view="edits")
        elif ledger.waiting:
            page_link("review", "See the edits", view="edits")


def _why_not_viewable(run: Run, need_estimates: bool) -> str:
    if run.state == "running":
        return f"“{run.name}” is still being fitted."
    if read_only() and not run.finished:
        return f"“{run.name}” did not finish, and this server shows finished runs only."
    if need_estimates and run.estimates.empty:
        errors = [error for error in run.fits["error"].dropna().unique() if error]
        return "\n".join([f"“{run.name}” has no estimates: no fit of it was completed.", *errors[:3]])
    return ""


@st.cache_resource(max_entries=6, show_spinner=False)
def _cached_run(run_id: str, path: str) -> Run:
    run = open_run(Path(path))
    run.id = run_id  # the workspace gives a copied folder an id of its own
    return run
