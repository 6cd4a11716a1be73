"""`sae rank`: ranks with intervals, and the chance of being above a figure or an area."""

import argparse
import sys

from sae_core.cli.results import options

HELP = "write each area's rank with its interval, and its chance of being above a rate or another area"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_table_arguments(parser)
    options.add_release_arguments(parser, rounds=False)
    above = parser.add_mutually_exclusive_group()
    above.add_argument(
        "--above",
        type=_rate_or_area,
        metavar="VALUE",
        help="a rate, per 1 of the offset or on the scale of --per; or an area's name, such as Nation",
    )
    above.add_argument("--above-area", dest="above", metavar="AREA", help="an area whose name is a number")
    parser.add_argument("--level", default="domain", metavar="NAME", help="rank these (default: the domains)")


def run(args: argparse.Namespace) -> int:
    from sae_core.release.answers import rank
    from sae_core.release.ranks import verdict

    source = options.run_at(args.run)
    out = options.destination(args.out, source)
    table = rank(source, above=args.above, level=args.level, **options.keywords(args))
    options.write_result(table, out, source, "ranks")
    print(verdict(table), file=sys.stderr)
    if isinstance(args.above, float) and table["probability_above"].dropna().nunique() == 1:
        rates = f"{table['rate'].min():.4g} to {table['rate'].max():.4g}"
        print(
            f"note: --above {args.above:g} gives every area the same probability. The rates run from "
            f"{rates}.",
            file=sys.stderr,
        )
    return 0


def _rate_or_area(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
