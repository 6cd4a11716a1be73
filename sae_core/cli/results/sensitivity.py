"""`sae sensitivity`: how far the estimates rest on the priors, and on each predictor."""

import argparse
from pathlib import Path

from sae_core.cli.results import options

HELP = "refit a run under wider and narrower priors and without each predictor, and list what moves"
_MOST_LISTED = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_review_arguments(parser, models=False)
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder for sensitivity.csv")
    options.add_release_arguments(parser, rounds=False, rates=False)
    parser.add_argument("--jobs", type=int, metavar="N", help="cores to use (default: all)")


def run(args: argparse.Namespace) -> int:
    from sae_core.publishing import sensitivity
    from sae_core.release.files.annex import MOVES
    from sae_core.review.cells import place

    source = options.run_at(args.run)
    out = options.destination(str(Path(args.out, "sensitivity.csv")), source)
    table = sensitivity(source, jobs=args.jobs, **options.keywords(args))
    options.write_result(table, out, source, "the sensitivity")
    for variant, rows in table.groupby("variant", sort=False):
        moved = rows[rows["moved_in_se"].abs() > MOVES].sort_values("moved_in_se", key=abs, ascending=False)
        count = rows["moved_in_se"].count()
        print(f"{variant}: {len(moved):,} of {count:,} figures move by over half a standard error")
        for row in moved.head(_MOST_LISTED).to_dict("records"):
            name = source.labels.name(row["level"], row["domain"])
            cell = place(name, row["period"], row["industry"], row.get("item", ""))
            print(f"  {row['moved_in_se']:+.2f}  {cell}")
    return 0
