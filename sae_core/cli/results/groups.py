"""`sae groups`: estimates for the user's own groups of areas."""

import argparse

from sae_core.cli.results import options

HELP = "write estimates, with intervals, for your own groups of areas"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_table_arguments(parser)
    options.add_release_arguments(parser, rates=False)
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a table with the columns group and domain, or `example` for some groups of US states",
    )


def run(args: argparse.Namespace) -> int:
    from sae_core.release.answers import groups

    source = options.run_at(args.run)
    out = options.destination(args.out, source, args.file)
    options.write_result(
        groups(source, args.file, **options.keywords(args)), out, source, "the groups' estimates"
    )
    return 0
