"""The input table and the options for reading it, which several commands share."""

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sae_core.survey import Survey


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help="a table, or the name of an example such as jolts")
    group = parser.add_argument_group("reading the input")
    group.add_argument("--column", action="append", default=[], metavar="ROLE=NAME")
    group.add_argument("--covariate", action="append", metavar="NAME")
    group.add_argument("--moe-level", type=float, default=0.9, metavar="P")


def survey_from(args: argparse.Namespace) -> "Survey":
    """Read the input. Prints nothing: the survey carries its notes and warnings."""
    from sae_core.survey import read_survey

    columns = dict(pair.split("=", 1) for pair in args.column)
    return read_survey(args.input, columns=columns, covariates=args.covariate, moe_level=args.moe_level)
