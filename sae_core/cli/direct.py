"""sae direct: respondent records to an input table."""

import argparse
import dataclasses
import sys

from sae_core.cli.input_options import (
    add_column_argument,
    add_file_arguments,
    columns_from,
    options_from,
    output_path,
    print_findings,
)

HELP = "turn respondent records into a table of direct estimates, ready to fit"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "units",
        metavar="UNITS",
        help="a row per respondent: domain, stratum, weight, size, count, and any period and industry",
    )
    parser.add_argument(
        "--frame",
        required=True,
        metavar="FRAME",
        help="a row per domain: domain, offset, any region and predictors, and any units by stratum",
    )
    parser.add_argument("--out", required=True, metavar="FILE", help="a .csv, .tsv, .xlsx or .parquet file")
    group = parser.add_argument_group("reading the input")
    add_column_argument(group, "--column", "the column for a role; may be repeated")
    add_column_argument(group, "--frame-column", "the same, where the frame has another name for it")
    group.add_argument("--frame-sheet", metavar="NAME", help="the frame's sheet in its workbook")
    add_file_arguments(group)


def run(args: argparse.Namespace) -> int:
    from sae_core.survey.files.sources import load_table
    from sae_core.survey.records import read_records
    from sae_core.survey.table_out import SUFFIXES, write_table

    out = output_path(args.out, args.units, args.frame, suffixes=SUFFIXES)
    options = options_from(args)
    of_frame = dataclasses.replace(options, sheet=args.frame_sheet, columns=columns_from(args.frame_column))
    units, frame = load_table(args.units, options), load_table(args.frame, of_frame)
    direct = read_records(units, frame, options, of_frame.columns)
    print_findings(direct.notes, direct.warnings)
    write_table(direct.table, out)
    print(f"Wrote {len(direct.table):,} rows, from {len(units.cells):,} records, to {out}.", file=sys.stderr)
    return 0
