"""Start a run, follow it, and manage the runs there are."""

from sae_core.ui import selection
from sae_core.ui.context import listed_runs, read_only
from sae_core.ui.page import page_header
from sae_core.ui.run_list import run_list

if read_only():
    page_header("Runs", "This server shows finished runs. Nothing can be uploaded, fitted or changed here.")
    run_list(listed_runs())
else:
    page_header(
        "Fit", "A fit runs on its own: you can reload, close the tab or stop the server, and come back to it."
    )
    runs = listed_runs()
    running = sum(run.state == "running" for run in runs)
    views = {"new": "New fit", "runs": f"Runs ({running} under way)" if running else "Runs"}
    if selection.switch("View", "view", views, label_visibility="collapsed") == "runs":
        run_list(runs)
    else:
        from sae_core.ui.fit_form import fit_form

        fit_form()
