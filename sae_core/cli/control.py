"""`sae control`: a copy of a finished run, with a total over industries and published totals met."""

import argparse
import sys
from contextlib import suppress
from pathlib import Path

from sae_core.cli.results.options import add_run_argument, run_at
from sae_core.runs.settings import NONE, SPANS

HELP = "copy a finished run, adding a total over industries or published totals to meet"


def add_total_arguments(parser: argparse.ArgumentParser) -> None:
    """Those that `sae fit` takes too."""
    group = parser.add_argument_group("totals")
    group.add_argument(
        "--all-industries",
        metavar="LABEL",
        help="report the total over industries under this label; input rows with this label are its "
        "direct estimates",
    )
    group.add_argument(
        "--controls",
        metavar="FILE",
        help="published totals to meet exactly: domain, estimate, and any period and industry",
    )
    group.add_argument(
        "--controls-span",
        choices=(*SPANS, NONE),
        help="whether a control for a year is the sum or the mean of its months or quarters",
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_argument(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="a new folder for the copy")
    parser.add_argument("--name", help="what the dashboard calls the copy (default: the folder's name)")
    add_total_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from sae_core.runs import Workspace
    from sae_core.runs.folder import ESTIMATES
    from sae_core.runs.recontrol import control

    copy = control(
        run_at(args.run),
        out=args.out,
        name=args.name,
        all_industries=args.all_industries,
        controls=args.controls,
        controls_span=args.controls_span,
    )
    with suppress(OSError):
        Workspace().link(copy.path)
    for warning in copy.final_warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(args.out / ESTIMATES)
    return 0
