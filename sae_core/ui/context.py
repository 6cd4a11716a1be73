"""The server's settings, and the run in view."""

import os
from pathlib import Path

import streamlit as st

from sae_core.errors import SaeError
from sae_core.runs import Run, Workspace, example_run, open_run
from sae_core.ui import selection
from sae_core.ui.links import page_link
from sae_core.ui.page import nothing_to_show
from sae_core.ui.text import escape

EXAMPLE = "example"


def workspace() -> Workspace:
    return Workspace()


def read_only() -> bool:
    """Whether the server was started with --read-only: no upload, fit or change."""
    return os.environ.get("SAE_READ_ONLY", "") not in ("", "0")


def scheduler() -> str | None:
    """The address of the Dask scheduler given to `sae app`, if any."""
    return os.environ.get("SAE_SCHEDULER") or None


def run_names() -> dict[str, str]:
    """The runs that can be viewed, from id to a name that no other has. The shipped example is first."""
    names = {EXAMPLE: "jolts example (simulated)"}
    for run in workspace().runs():
        if run.state == "done" or (run.state != "running" and not read_only()):
            name = run.name if run.state == "done" else f"{run.name} ({run.state})"
            names.setdefault(run.id, f"{name} [{run.id}]" if name in names.values() else name)
    return names


def load_run(run_id: str) -> Run:
    """A run whose tables are read once for all viewers, and again when its record changes."""
    path = (example_run() if run_id == EXAMPLE else workspace().open(run_id)).path
    return _cached_run(run_id, str(path), (path / "run.json").stat().st_mtime_ns)


def current_run() -> Run:
    """The run the URL names, with results to show. Otherwise the page ends here, saying why."""
    run_id = st.query_params.get("run") or EXAMPLE
    try:
        run = load_run(run_id)
        reason = _why_not_viewable(run)
    except (SaeError, OSError) as error:
        reason = f"The run “{run_id}” cannot be opened. {error}"
    if reason:
        st.info(escape(reason))
        page_link("fit", "See the list of runs", icon=":material/list:")
        nothing_to_show()
    selection.shown("run", run_id)
    return run


def run_key(run: Run) -> tuple[str, int]:
    """What to key a cache of anything derived from a run on."""
    return str(run.path), (run.path / "run.json").stat().st_mtime_ns


def _why_not_viewable(run: Run) -> str:
    if run.state == "running":
        return f"“{run.name}” is still being fitted."
    if read_only() and run.state != "done":
        return f"“{run.name}” did not finish, and this server shows finished runs only."
    if run.estimates.empty:
        errors = [error for error in run.fits["error"].unique() if error]
        return "\n".join([f"“{run.name}” has no estimates: no fit of it was completed.", *errors[:3]])
    return ""


@st.cache_resource(max_entries=6, show_spinner=False)
def _cached_run(run_id: str, path: str, changed: int) -> Run:
    return example_run() if run_id == EXAMPLE else open_run(Path(path))
