"""`sae publish`: a release for readers."""

import argparse
import sys
from functools import partial

from sae_core.cli.results import options, report

HELP = "write a release for readers: a page with a map, its tables, its data and a methods annex"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    report.add_arguments(parser, "DIR", "the folder for the five files")
    parser.add_argument(
        "--force", action="store_true", help="publish despite open flags, failed checks or waiting edits"
    )
    parser.add_argument(
        "--sensitivity",
        action=argparse.BooleanOptionalAction,
        help="whether the annex has `sae sensitivity` (default: yes, unless the model needs a sampler)",
    )
    parser.add_argument("--evaluation", metavar="DIR", help="a folder of `sae evaluate`, for the annex")
    parser.add_argument("--jobs", type=int, metavar="N", help="cores for the annex's refits (default: all)")


def run(args: argparse.Namespace) -> int:
    from sae_core.publishing import FILES, NotReviewed, publish

    source = options.run_at(args.run)
    own = {name: getattr(args, name) for name in ("sensitivity", "evaluation", "jobs")}
    against = args.against and options.run_at(args.against)
    write = partial(publish, source, args.out, against=against, **own, **options.keywords(args))
    try:
        write(force=args.force)
    except NotReviewed as error:
        if not (sys.stdin and sys.stdin.isatty() and sys.stderr.isatty()):
            raise
        print(f"{error}\nPublish anyway? [y/N] ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            return 1
        write(force=True)
    print(
        f"Wrote {', '.join(FILES)}{' of simulated data' if source.simulated else ''} to {args.out}.",
        file=sys.stderr,
    )
    return 0
