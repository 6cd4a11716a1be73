"""sae direct: respondent records to an input table."""

import argparse
import shlex
import sys

from sae_core.cli.input_options import (
    add_column_argument,
    add_file_arguments,
    add_measure_arguments,
    add_where_argument,
    columns_from,
    output_path,
    print_findings,
)

HELP = "turn respondent records into a table of direct estimates, ready to fit"

_PASSED_ON = (
    "measure", "per", "where", "yes", "missing", "variance", "lone_clusters", "replicate_weights",
    "replicate_method", "replicate_scale", "replicate_centre", "fay", "sheet", "frame_sheet", "encoding",
    "decimal", "date_order", "mapping", "items",
)  # fmt: skip


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "units",
        metavar="UNITS",
        help="a row per respondent: domain, outcome, weight, and any size, stratum, cluster, fpc, region, "
        "period and industry",
    )
    parser.add_argument(
        "--frame",
        metavar="FRAME",
        help="a row per domain: domain, offset, any region and predictors, and any units by stratum "
        "(default: the sampled domains, with the sizes that their weights add up to)",
    )
    parser.add_argument("--out", required=True, metavar="FILE", help="a .csv, .tsv, .xlsx or .parquet file")

    group = parser.add_argument_group("what to estimate")
    add_measure_arguments(group)
    add_where_argument(group)
    group.add_argument(
        "--item",
        action="append",
        dest="items",
        metavar="NAME",
        help="only these data items. Each outcome is one, or each value of the item column",
    )
    for flag, meaning in (("--yes", "yes; the others mean no"), ("--missing", "no answer")):
        group.add_argument(
            flag,
            action="append",
            metavar="VALUE",
            help=f"a value or label of the outcome that means {meaning}. May be repeated",
        )

    group = parser.add_argument_group("variances")
    group.add_argument(
        "--variance",
        choices=("taylor", "paper"),
        help="Taylor linearisation, or the paper's formula (the default if the frame counts the units)",
    )
    group.add_argument(
        "--lone-clusters",
        choices=("adjust", "average", "certainty"),
        help="for a stratum with one cluster: centre it on the mean of all (adjust, the default), give "
        "it the other strata's average variance, or treat it as sampled with certainty",
    )
    group.add_argument(
        "--replicate-weights",
        metavar="PATTERN",
        help="their columns: a stem (PWGTP), range (w1-w80), list, wildcard or regular expression",
    )
    group.add_argument("--replicate-method", choices=("jackknife", "brr", "fay", "sdr", "bootstrap"))
    group.add_argument("--fay", type=float, metavar="K", help="Fay's coefficient (default: from the weights)")
    group.add_argument(
        "--replicate-scale",
        type=_scales,
        metavar="C",
        help="the multiplier of the squared deviations, in place of the method's; or one for each "
        "replicate, with commas between",
    )
    group.add_argument(
        "--replicate-centre",
        choices=("mean", "estimate"),
        help="the centre of the replicates' deviations (default: their mean; for sdr, the estimate)",
    )

    group = parser.add_argument_group("reading the input")
    add_column_argument(group, "--column", "the column for a role; may be repeated. ROLE= leaves it unused")
    add_column_argument(group, "--frame-column", "the same, where the frame has another name for it")
    group.add_argument("--frame-sheet", metavar="NAME", help="the frame's sheet in its workbook")
    group.add_argument(
        "--mapping", metavar="FILE", help="choices saved on the Data page; others override them"
    )
    add_file_arguments(group)


def run(args: argparse.Namespace) -> int:
    from sae_core.survey.files.writing import SUFFIXES, write_table
    from sae_core.survey.records import direct
    from sae_core.survey.wording import counted

    out = output_path(args.out, *filter(None, (args.units, args.frame)), suffixes=SUFFIXES)
    result = direct(
        args.units,
        args.frame,
        columns=columns_from(args.column),
        frame_columns=columns_from(args.frame_column),
        **{name: getattr(args, name) for name in _PASSED_ON},
    )
    print_findings(result.notes, result.warnings)
    write_table(result.table, out)
    print(
        f"Wrote {len(result.table):,} rows, from {counted(result.records, 'record')}, to {out}.",
        file=sys.stderr,
    )
    print(f"Next: sae fit {shlex.quote(str(out))} --model auto --out run", file=sys.stderr)
    return 0


def _scales(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"is {text!r}, but must be a number, such as 0.05") from None
