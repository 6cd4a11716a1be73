"""sae example: write out a bundled example."""

import argparse
import sys

from sae_core.cli.input_options import output_path

HELP = "write out a bundled example, which is simulated"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="jolts, or one-month, which is also the input template")
    parser.add_argument("--out", required=True, metavar="FILE", help="a .csv, .tsv, .xlsx or .parquet file")


def run(args: argparse.Namespace) -> int:
    from sae_core.survey.files.sources import example_table
    from sae_core.survey.files.writing import SUFFIXES, write_table

    table = example_table(args.name)
    write_table(table, output_path(args.out, suffixes=SUFFIXES))
    print(f"Wrote {len(table):,} rows of simulated data to {args.out}.", file=sys.stderr)
    return 0
