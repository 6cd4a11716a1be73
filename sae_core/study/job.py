"""`python -m sae_core.study.job FOLDER [SCHEDULER]`: the detached process behind the Study page."""

import sys
from pathlib import Path

from sae_core.errors import SaeError
from sae_core.study.folder import read_settings
from sae_core.study.running import run_study


def main(folder: str, scheduler: str | None = None) -> str | None:
    """What went wrong, if anything did."""
    try:
        _, errors = run_study(read_settings(Path(folder)), Path(folder), scheduler=scheduler)
    except (SaeError, OSError) as error:
        return str(error)
    return errors[-1] if errors else None


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
