"""sae study: score the models on simulated surveys whose truth is known."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from sae_core.cli.arguments import add_jobs_argument, add_scheduler_argument, whole_number
from sae_core.cli.input_options import add_column_argument, columns_from, print_findings
from sae_core.engines import DEFAULT_ENGINE, ENGINES
from sae_core.errors import InputError
from sae_core.models.names import MODEL_NAMES
from sae_core.study.names import DESIGN_NAMES, DIALS

if TYPE_CHECKING:
    from sae_core.study.designs.design import Design
    from sae_core.study.summary import Summary

HELP = "score the models on simulated surveys; the same command resumes or extends a study"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--replicates", type=whole_number(1), default=200, metavar="N", help="surveys to draw (default: 200)")
    add("--out", type=Path, required=True, metavar="DIR", help="the study's folder")
    add("--model", action="append", choices=MODEL_NAMES, help="may be repeated (default: all that suit)")
    add(
        "--revisions", type=whole_number(0), default=0, metavar="N",
        help="in the first N replicates, refit joint models without the last months (default: 0)",
    )  # fmt: skip
    add("--seed", type=whole_number(0), default=1, metavar="N", help="(default: 1)")

    design = parser.add_argument_group("the design")
    add = design.add_argument
    add("--design", choices=DESIGN_NAMES, help="(default: paper, or population with --population)")
    add("--population", type=Path, metavar="FILE", help="unit records: domain, size, count, and more")
    add_column_argument(design, "--column", "the column of the unit records for a role; may be repeated")
    for name, dial in DIALS.items():
        add(f"--{name.replace('_', '-')}", type=float, metavar="X", help=f"{dial.meaning} (default: 1)")

    fitting = parser.add_argument_group("the fits")
    fitting.add_argument("--chains", type=whole_number(1), default=4, metavar="N", help="(default: 4)")
    fitting.add_argument("--warmup", type=whole_number(1), metavar="N", help="(default: each model's own)")
    fitting.add_argument("--draws", type=whole_number(4), metavar="N", help="(default: each model's own)")
    fitting.add_argument("--engine", choices=ENGINES, default=DEFAULT_ENGINE)
    add_jobs_argument(fitting)
    add_scheduler_argument(fitting)


def run(args: argparse.Namespace) -> int:
    from sae_core.models.types import SamplerSettings
    from sae_core.study import tables
    from sae_core.study.running import run_study
    from sae_core.study.settings import StudySettings

    sampler = SamplerSettings(args.chains, args.warmup, args.draws)
    models = tuple(args.model or ())
    settings = StudySettings(
        _design(args), args.seed, sampler, args.engine, args.replicates, models, args.revisions
    )
    try:
        summary, errors = run_study(settings, args.out, jobs=args.jobs, scheduler=args.scheduler)
    except KeyboardInterrupt:
        print("The finished replicates are kept, and the same command resumes.", file=sys.stderr)
        raise
    if summary:
        _print(summary)
        print_findings([], tables.troubles(summary))
        print(f"\nEvery score is in {args.out / 'scores.csv'}.")
    for error in errors[:5]:
        print(error, file=sys.stderr)
    if errors:
        print(
            f"Tasks that did not finish: {len(errors):,}. The same command tries them again.", file=sys.stderr
        )
    failed = summary is None or any(counts["failed"] for counts in summary.record["methods"].values())
    return int(bool(errors) or failed)


def _design(args: argparse.Namespace) -> "Design":
    from sae_core.study.designs import get_design
    from sae_core.study.designs.supplied import PopulationDesign, read_population

    design = get_design(args.design or ("population" if args.population else "paper"))
    if args.population and isinstance(design, PopulationDesign):
        records, findings = read_population(args.population, columns_from(args.column))
        print_findings(findings.notes, findings.warnings)
        design = design.with_records(records)
    elif args.population or args.column:
        raise InputError("--population and --column are for the population design, which needs --population.")
    return design.adjusted(**{name: getattr(args, name) for name in DIALS if getattr(args, name) is not None})


def _print(summary: "Summary") -> None:
    from sae_core.study import tables
    from sae_core.study.summary import VIEWS

    print(
        f"Simulated data: the {summary.design} design. ± is one Monte Carlo standard error; coverage is in %."
    )
    shown = {"Sample": tables.sample_sizes(summary)}
    for measure in ("bias", "rmse", "ratio"):
        shown[tables.MEASURES[measure]] = tables.by_group(summary, measure)
    for view in summary.scores["view"].unique():
        shown[VIEWS[view]] = tables.overview(summary, view)
    shown["Revisions of the newest month"] = tables.revisions(summary)
    for title, table in shown.items():
        if len(table):
            print(f"\n{title}\n{table.to_string(index=False)}")
