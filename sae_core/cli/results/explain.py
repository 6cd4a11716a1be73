"""`sae explain`: the way from one cell's direct estimate to the model's."""

import argparse

from sae_core.cli.results import options
from sae_core.models.registry import MODEL_NAMES

HELP = "show, step by step, why a figure differs from its direct estimate"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_run_argument(parser)
    parser.add_argument("--domain", required=True, metavar="AREA", help="an area of any level")
    parser.add_argument("--period", metavar="P", help="default: the newest")
    parser.add_argument("--industry", metavar="NAME", help="default: each")
    parser.add_argument("--item", metavar="NAME", help="default: each that is not a ratio")
    parser.add_argument("--level", default="", metavar="NAME", help="needed if two areas have the same name")
    parser.add_argument("--model", choices=MODEL_NAMES, help="default: the best in the run")


def run(args: argparse.Namespace) -> int:
    from sae_core.release.answers import explain
    from sae_core.review.cells import place

    source, names = options.run_at(args.run), ("domain", "period", "industry", "item", "level", "model")
    table, scale = (
        explain(source, **{name: getattr(args, name) for name in names}),
        source.survey.measure.scale,
    )
    keys = list(table.filter(["domain", "period", "industry", "item", "model"]))
    for cell, steps in table.groupby(keys, sort=False):
        digits = scale.decimals(steps["figure"], steps["amount"].abs())
        print(place(*map(str, cell), "simulated data" if source.simulated else ""))
        for at, (step, amount, figure, meaning) in enumerate(steps.iloc[:, -4:].itertuples(index=False)):
            is_end = at in (0, len(steps) - 1)
            number = scale.text(figure, digits) if is_end else scale.change_text(amount, digits)
            print(f"  {step:22}{number:>14}  {meaning}")
    return 0
