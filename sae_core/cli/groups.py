"""`sae groups`: estimates for the user's own groups of areas."""

import argparse
import warnings

from sae_core.cli.input_options import print_findings
from sae_core.cli.review_options import run_at
from sae_core.cli.table_options import add_table_arguments, destination, scope_keywords, write_result

HELP = "write estimates, with intervals, for your own groups of areas"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_table_arguments(parser)
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a table with the columns group and domain, or `example` for some groups of US states",
    )


def run(args: argparse.Namespace) -> int:
    from sae_core.release.groups import groups

    source = run_at(args.run)
    out = destination(args.out, source, args.file)
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", UserWarning)
        table = groups(source, args.file, **scope_keywords(args))
    write_result(table, out, source, "the groups' estimates")
    print_findings([], (str(warning.message) for warning in raised))
    return 0
