"""sae validate: say what was read and what is wrong."""

import argparse

from sae_core.cli.input_options import add_input_arguments, options_from, output_path, print_findings

HELP = "check a table, and report how it was read, without fitting it"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    parser.add_argument(
        "--item", action="append", metavar="NAME", help="only these data items; may be repeated"
    )
    parser.add_argument("--out", metavar="FILE", help="write the table as it was read, in the input layout")
    parser.add_argument(
        "--save-mapping", metavar="FILE", help="write the options and the guessed columns, for --mapping"
    )


def run(args: argparse.Namespace) -> int:
    from sae_core.survey import select
    from sae_core.survey.files.sources import load_table
    from sae_core.survey.files.writing import SUFFIXES, write_table
    from sae_core.survey.findings import TableError
    from sae_core.survey.reader import build_survey, load_joined, settled_options
    from sae_core.survey.summary import describe, headline, input_layout

    options = options_from(args)
    try:
        raw, joined = load_table(args.input, options), load_joined(options.join)
        survey = select(build_survey(raw, options, joined), items=args.item)
    except TableError as error:
        print_findings(error.notes, error.warnings)
        raise

    print(f"{survey.name}: {headline(survey)}.")
    for heading, text in describe(survey).items():
        print(f"  {heading:<15}{text}")
    print(end="", flush=True)
    print_findings(survey.notes, survey.warnings)
    if args.out:
        write_table(input_layout(survey), output_path(args.out, args.input, *options.join, suffixes=SUFFIXES))
    if args.save_mapping:
        path = output_path(args.save_mapping, args.input, *options.join, suffixes=(".json", ""))
        path.write_text(settled_options(raw, options, joined).to_json(), encoding="utf-8")
    return 0
