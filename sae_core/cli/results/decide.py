"""`sae decide`: suppress or release a cell, or accept or reopen its flags."""

import argparse

from sae_core.cli.results import options

HELP = "suppress or release a cell, or accept or reopen its flags"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_run_argument(parser)
    parser.add_argument("action", choices=("suppress", "release", "accept", "reopen"))
    parser.add_argument("--domain", required=True, metavar="AREA", help="an area of any level")
    parser.add_argument("--period", metavar="P", help="one, FROM:TO or all; needed if the run has several")
    for flag in ("--industry", "--item"):
        parser.add_argument(flag, metavar="NAME", help="one, or all; needed if the run has several")
    parser.add_argument("--level", default="", metavar="NAME", help="needed if two areas have the same name")
    parser.add_argument("--flag", metavar="KIND", help="only this flag, such as unreliable")
    parser.add_argument("--note", required=True, metavar="TEXT", help="the reason")
    parser.add_argument("--reviewer", metavar="NAME", help="default: whoever is logged in")


def run(args: argparse.Namespace) -> int:
    from sae_core.release.answers import decide
    from sae_core.review.cells import place
    from sae_core.review.decisions import ACTIONS
    from sae_core.survey.wording import counted

    names = ("domain", "period", "industry", "item", "level", "flag", "note", "reviewer")
    made = decide(options.run_at(args.run), args.action, **{name: getattr(args, name) for name in names})
    cells = made.filter(["domain", "period", "industry", "item"]).drop_duplicates()
    first, more = place(*cells.iloc[0]), ", and others" if len(cells) > 1 else ""
    print(
        f"{ACTIONS[args.action]} {counted(len(made), 'flag' if 'flag' in made else 'cell')}: {first}{more}."
    )
    return 0
