"""The input table and the options for reading it, which several commands share."""

import argparse
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from sae_core.errors import InputError
from sae_core.measures import MEASURES

if TYPE_CHECKING:
    from sae_core.survey import Survey
    from sae_core.survey.options import ReadOptions


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input",
        metavar="INPUT",
        help="a CSV, TSV, Excel, JSON, Parquet, Stata, SAS or SPSS file, or the name of an example",
    )
    group = parser.add_argument_group("reading the input")
    add_column_argument(
        group,
        "--column",
        "the column for a role: domain, estimate, variance, se, moe, cv, cv_percent, lower, upper, offset, "
        "n, region, level, period, industry or item. May be repeated; ROLE= leaves a role unused",
    )
    add_measure_arguments(group)
    group.add_argument(
        "--level",
        action="append",
        dest="levels",
        metavar="COLUMN",
        help="a level of areas above the domains, in place of region; repeat it from the smallest up",
    )
    add_where_argument(group)
    group.add_argument(
        "--spread",
        action="append",
        metavar="COLUMN",
        help="for a table in long form: each value of COLUMN becomes a column. May be repeated",
    )
    group.add_argument(
        "--gather",
        action="append",
        choices=("period", "item", "none"),
        help="columns whose names differ only by a period, or by a data item, become rows",
    )
    group.add_argument(
        "--missing",
        action="append",
        metavar="VALUE",
        help="this means no figure, such as -999; may be repeated",
    )
    group.add_argument(
        "--join",
        action="append",
        metavar="FILE",
        help="another table with sizes, respondents or predictors for the same areas; may be repeated",
    )
    group.add_argument(
        "--absent",
        choices=("impute", "omit"),
        help="for the periods before an area's first row or after its last (default: omit them where the "
        "sizes show that other areas took its place, and impute them otherwise)",
    )
    group.add_argument(
        "--covariate",
        action="append",
        metavar="NAME",
        help="a predictor, in place of synthetic_rate. May be repeated; '' for none. NAME:count is divided "
        "by the offset, NAME:rate is not, NAME:category makes indicators of codes, and NAME:unlogged enters "
        "without its logarithm",
    )
    group.add_argument(
        "--covariate-se",
        action="append",
        metavar="NAME=COLUMN",
        help="the standard error of a predictor that is itself an estimate; may be repeated",
    )
    group.add_argument(
        "--moe-level",
        type=float,
        metavar="P",
        help="confidence level of the margins or limits (default: as their header states, or else 0.9 for "
        "margins and 0.95 for limits)",
    )
    group.add_argument(
        "--thousands",
        action="append",
        choices=("estimate", "offset", "none"),
        help="a role given in thousands; may be repeated. An estimate's errors are scaled with it. "
        "none ignores the units that a file states",
    )
    group.add_argument(
        "--totals",
        choices=("use", "drop", "domains"),
        help="what to do with rows of totals found among the domains (default: refuse them)",
    )
    group.add_argument("--mapping", metavar="FILE", help="options saved earlier; others given override them")
    add_file_arguments(group)


def add_column_argument(group: argparse._ActionsContainer, flag: str, help: str) -> None:
    group.add_argument(flag, action="append", default=[], type=_role_and_name, metavar="ROLE=NAME", help=help)


def add_measure_arguments(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--measure",
        choices=MEASURES,
        help="what the estimate is: a count or amount (the default), a share of its offset, or a mean",
    )
    group.add_argument(
        "--per",
        type=float,
        metavar="N",
        help="a count or share is given per N of the offset: 1 for a proportion, 100 for a percentage",
    )


def add_where_argument(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--where",
        action="append",
        metavar="COLUMN=VALUE",
        help="keep these rows; COLUMN!=VALUE leaves them out. May be repeated",
    )


def add_file_arguments(group: argparse._ActionsContainer) -> None:
    """The options for what a file may leave in doubt."""
    group.add_argument("--sheet", metavar="NAME", help="a workbook's sheet, by name or number")
    group.add_argument("--encoding", metavar="NAME", help="the text's encoding, such as cp1250")
    group.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark")
    group.add_argument("--date-order", choices=("mdy", "dmy"), help="the order in dates such as 01/02/2014")


def columns_from(pairs: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    columns: dict[str, list[str]] = {}
    for role, name in pairs:
        columns.setdefault(role, []).append(name)
    return columns


def options_from(args: argparse.Namespace, earlier: "ReadOptions | None" = None) -> "ReadOptions":
    from sae_core.survey.options import ReadOptions, load_mapping

    given = vars(args)
    saved = load_mapping(given["mapping"]) if given.get("mapping") else earlier or ReadOptions()
    alike = [name for name in vars(saved) if name not in ("columns", "covariates")]
    return saved.overridden(
        columns=columns_from(args.column),
        covariates=given.get("covariate"),
        **{name: given.get(name) for name in alike},
    )


def survey_from(args: argparse.Namespace, earlier: "ReadOptions | None" = None) -> "Survey":
    """Read the input. Prints nothing: the survey carries its notes and warnings."""
    from sae_core.survey.files.sources import load_table
    from sae_core.survey.reader import build_survey, load_joined

    options = options_from(args, earlier)
    return build_survey(load_table(args.input, options), options, load_joined(options.join))


def print_findings(notes: Iterable[str], warnings: Iterable[str]) -> None:
    for kind, lines in (("note", notes), ("warning", warnings)):
        for line in lines:
            print(f"{kind}: {line}", file=sys.stderr)


def output_path(name: str, *inputs: str, suffixes: Sequence[str]) -> Path:
    """A file to write, which must not be one that is being read."""
    path = Path(name)
    if any(path.exists() and Path(source).exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{name} is an input, and would be overwritten. Name another file.")
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{name}: the name must end in {' or '.join(filter(None, suffixes))}.")
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def _role_and_name(text: str) -> tuple[str, str]:
    role, equals, name = text.partition("=")
    if not equals or not role.strip():
        raise argparse.ArgumentTypeError(f"is {text!r}, but must be ROLE=NAME, such as estimate=pov_count")
    return role.strip().lower(), name
