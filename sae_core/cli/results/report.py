"""`sae report`: a run as a workbook, or as one HTML page."""

import argparse
import sys

from sae_core.cli.results import options
from sae_core.labels import KEYS
from sae_core.release.seasons import METHODS

HELP = "write the record of a run's review, with its estimates, as an HTML page or an Excel workbook"


def add_arguments(
    parser: argparse.ArgumentParser, out: str = "FILE", what: str = "FILE.html or FILE.xlsx"
) -> None:
    options.add_review_arguments(parser, models=False)
    parser.add_argument("--out", required=True, metavar=out, help=what)
    parser.add_argument(
        "--label", action="append", dest="labels", metavar="KEY=TEXT",
        help=f"replace the run's word for one of {', '.join(KEYS)}; may be repeated",
    )  # fmt: skip
    options.add_release_arguments(parser)
    parser.add_argument(
        "--seasonal",
        choices=[*METHODS, "none"],
        default="auto",
        help="the method of seasonal adjustment (default: X-13 if it is installed, else STL)",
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
