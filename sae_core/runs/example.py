"""The run that ships with the product: the simulated `jolts` example, fitted by every model."""

from functools import cache

from sae_core.errors import InputError
from sae_core.paths import DATA_DIR
from sae_core.runs.folder import RECORD
from sae_core.runs.run import Run, open_run

EXAMPLE_ID = "example"
EXAMPLE_FOLDER = DATA_DIR / "example_run"


@cache
def example_run() -> Run:
    """Its folder is part of the installation, so nothing may be written there."""
    if not (EXAMPLE_FOLDER / RECORD).exists():
        raise InputError("The example run is missing. Make it with: python -m sae_core.runs.example_build")
    return open_run(EXAMPLE_FOLDER)
