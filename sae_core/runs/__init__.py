"""Splits a survey into fits, runs them, and owns the run folder.

fitting, plan, fit_task   what to fit, and fitting it
run, folder, draws_file   the run folder: reading it, and its format
workspace, job            the dashboard's runs
example, pack             the run that ships with the product
executor, cluster         tasks over processes or a Dask cluster
background, progress      work that outlives whoever started it
"""

from typing import TYPE_CHECKING

from sae_core.lazy import lazy_names

if TYPE_CHECKING:
    from sae_core.runs.example import example_run
    from sae_core.runs.fitting import fit
    from sae_core.runs.run import Run, open_run
    from sae_core.runs.settings import RunSettings
    from sae_core.runs.workspace import Workspace
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        example_run="example",
        fit="fitting",
        Run="run",
        open_run="run",
        RunSettings="settings",
        Workspace="workspace",
    )

__all__ = ["Run", "RunSettings", "Workspace", "example_run", "fit", "open_run"]
