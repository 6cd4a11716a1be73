"""`sae report`: a run as a workbook, or as one HTML page."""

import argparse
import sys

from sae_core.cli.results import options
from sae_core.release.seasons import METHODS

HELP = "write a run's estimates and their review as an HTML report or an Excel workbook"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_review_arguments(parser, models=False)
    parser.add_argument("--out", required=True, metavar="FILE", help="FILE.html or FILE.xlsx")
    options.add_release_arguments(parser)
    parser.add_argument(
        "--seasonal",
        choices=[*METHODS, "none"],
        default="auto",
        help="the method of the workbook's seasonally adjusted sheet (default: X-13 if installed, else STL)",
    )
    parser.add_argument(
        "--against", metavar="RUN", help="add the revisions since this run (default: the one that it follows)"
    )


def run(args: argparse.Namespace) -> int:
    from sae_core.models.registry import get_model
    from sae_core.release.answers import report
    from sae_core.review.of_run import default_model

    source = options.run_at(args.run)
    report(source, args.out, against=args.against and options.run_at(args.against), **options.keywords(args))
    model, simulated = (
        get_model(args.model or default_model(source)),
        " of simulated data" if source.simulated else "",
    )
    print(f"Wrote the {model.label} estimates{simulated} to {args.out}.", file=sys.stderr)
    return 0
