"""`python -m sae_core.runs.job FOLDER`: the detached process that finishes a run for the dashboard."""

import argparse
import sys
from contextlib import suppress
from pathlib import Path

from sae_core.errors import SaeError
from sae_core.runs import folder
from sae_core.runs.execution import describe
from sae_core.runs.fitting import fit_folder
from sae_core.runs.run import Run
from sae_core.runs.workspace import Workspace


def main() -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("path", type=Path)
    parser.add_argument("--reuse", type=Path, help="a workspace whose fits may be reused")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--scheduler")
    args = parser.parse_args()
    try:
        run = Run(args.path)
        sources = Workspace(args.reuse).folders() if args.reuse else []
        fit_folder(
            run.path, run.survey, run.settings, run.name, sources, jobs=args.jobs, scheduler=args.scheduler
        )
    except (SaeError, OSError) as error:
        print(describe(error), file=sys.stderr)
        with suppress(SaeError, OSError), folder.editing_record(args.path) as record:
            record["error"] = describe(error)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
