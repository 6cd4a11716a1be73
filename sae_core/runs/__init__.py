"""Plans a run, makes its fits, and stores it.

settings    what the user chose
plan        the fits that this comes to; versions says whether a stored one is still what a model gives
fitting     `fit`, from a survey to a finished folder; recontrol is `control`
destination making a run's folder, or making sure that an old one holds the same run
succession  what a corrected run, or next month's, takes over from the one before
finishing   what follows the fits: held periods, the controls (which controls reads), sums and ratios
run         a run, read from its folder; notices words what it says of its fits
workspace   the dashboard's runs
record, folder, draws   its files
ledger/     what people decided, edited and published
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
