"""Splits a survey into fits, runs them, and owns the run folder.

fitting     `fit`, from a survey to a finished folder
settings    what the user chose
plan        the fits that this comes to, with their seeds, sizes and keys
versions    whether a stored result is still what a model gives
destination making a run's folder, or making sure that an old one holds the same run
succession  what a corrected run, or next month's, takes over from the one before
journal     reviewers' decisions and edits, which are never rewritten
folder      the run folder's format
draws_file  the files of draws
final       what follows the fits: the controls, and the total over industries
industries  which industries make the total, and its rows and draws
controls    reading published totals, and checking them
constraints one period's controls as sums of domains
recontrol   `control`, which copies a finished run with other controls
stored_draws the draws of any of a run's cells, as fitted or as controlled
run         a run, read from its folder
workspace   the dashboard's runs
notices     what a run says about its fits, in words
"""

from typing import TYPE_CHECKING

from sae_core.lazy import lazy_names

if TYPE_CHECKING:
    from sae_core.runs.fitting import fit
    from sae_core.runs.run import EXAMPLE_ID, Run, example_run, open_run
    from sae_core.runs.settings import RunSettings
    from sae_core.runs.workspace import Workspace
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        EXAMPLE_ID="run",
        example_run="run",
        fit="fitting",
        Run="run",
        open_run="run",
        RunSettings="settings",
        Workspace="workspace",
    )

__all__ = ["EXAMPLE_ID", "Run", "RunSettings", "Workspace", "example_run", "fit", "open_run"]
