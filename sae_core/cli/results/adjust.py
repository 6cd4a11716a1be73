"""`sae adjust`: a run's series without their seasons."""

import argparse
import sys

from sae_core.cli.results import options
from sae_core.release.seasons import METHODS

HELP = "write a run's estimates seasonally adjusted, by X-13ARIMA-SEATS or STL"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_table_arguments(parser, adjusted=False)
    options.add_release_arguments(parser, rates=False)
    parser.add_argument(
        "--method",
        choices=METHODS,
        default="auto",
        help="auto (the default) takes X-13 if it is on PATH or X13PATH, and otherwise STL",
    )


def run(args: argparse.Namespace) -> int:
    from sae_core.release.answers import adjust
    from sae_core.release.seasons import adjusted, x13

    source = options.run_at(args.run)
    out = options.destination(args.out, source)
    table = adjust(source, method=args.method, **options.keywords(args))
    options.write_result(table, out, source, "adjusted estimates")
    print(adjusted.account(table), file=sys.stderr)
    if args.method == "auto" and x13.find_program() is None:
        print(
            "note: the Census Bureau's program, x13as, was found on neither PATH nor X13PATH.",
            file=sys.stderr,
        )
    return 0
