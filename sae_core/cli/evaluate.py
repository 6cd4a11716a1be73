"""`sae evaluate`: rank models and sets of predictors on a table whose truth is unknown."""

import argparse
import os
import sys
from pathlib import Path

from sae_core.cli.arguments import add_jobs_argument, add_scheduler_argument, whole_number
from sae_core.cli.input_options import add_input_arguments, options_from, print_findings
from sae_core.jobs.machine import ONE_THREAD
from sae_core.models.registry import MODEL_NAMES
from sae_core.runs.settings import AUTO
from sae_core.sampling.engines import DEFAULT_ENGINE, ENGINES

HELP = "rank models and sets of predictors on your own table, beside simple baselines"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="the folder for scores.csv: new, empty, or an earlier evaluation's, whose fits are reused",
    )
    what = parser.add_argument_group("what to compare")
    what.add_argument(
        "--model",
        action="extend",
        nargs="+",
        metavar="NAME",
        help=f"one or more of {', '.join((AUTO, *MODEL_NAMES))} (default: {AUTO})",
    )
    what.add_argument(
        "--candidate",
        action="extend",
        nargs="+",
        metavar="PREDICTOR",
        help="one or more sets of predictors: each a column, written as for --covariate, or several joined "
        "by +. The table's own predictors, and having none, are always tried",
    )
    what.add_argument(
        "--select",
        action="store_true",
        help="search up to 100 predictors, and rank the best few sets. It searches those named by "
        "--candidate or --covariate, or else every spare column of numbers",
    )
    what.add_argument("--industry", action="append", metavar="NAME", help="may be repeated (default: all)")
    what.add_argument("--periods", metavar="FROM:TO", help="such as 2018-01:2018-12 (default: all)")
    work = parser.add_argument_group("the work")
    work.add_argument("--seed", type=whole_number(0), default=1, metavar="N", help="default: 1")
    work.add_argument("--engine", choices=ENGINES, default=DEFAULT_ENGINE, help=f"default: {DEFAULT_ENGINE}")
    add_jobs_argument(work)
    add_scheduler_argument(work)


def run(args: argparse.Namespace) -> int:
    if "numpy" not in sys.modules:
        os.environ.update(ONE_THREAD)
    from sae_core.study.evaluation import choices, running, scores

    survey, sets = choices.read_with_candidates(
        args.input, options_from(args), args.candidate, search=args.select
    )
    print_findings(survey.notes, survey.warnings)
    table = running.evaluate(
        survey, args.model, sets, select=args.select, out=args.out, industries=args.industry,
        periods=args.periods, seed=args.seed, engine=args.engine, jobs=args.jobs, scheduler=args.scheduler,
    )  # fmt: skip
    if survey.simulated:
        print("The table is simulated.\n")
    for prefix, title in scores.QUESTIONS.items():
        shown = scores.readable(table, prefix)
        width = shown["Candidate"].str.len().max()
        shown = shown.assign(Candidate=shown["Candidate"].str.ljust(width))
        shown = shown.rename(columns={"Candidate": "Candidate".ljust(width)})
        print(f"{title}: {scores.conclusion(table, prefix)}\n\n{shown.to_string(index=False)}\n")
    print(f"{scores.meaning(table)}\n{args.out.expanduser() / running.SCORES}")
    print_findings((), running.failures(table))
    return int(table["rank"][~table["model"].isin(list(scores.BASELINES))].isna().any())
