"""sae study: score the models on surveys whose truth is known."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from sae_core.cli.arguments import add_jobs_argument, add_scheduler_argument, whole_number
from sae_core.cli.input_options import add_column_argument, columns_from, print_findings
from sae_core.errors import InputError
from sae_core.models.registry import MODEL_NAMES
from sae_core.sampling.engines import DEFAULT_ENGINE, ENGINES
from sae_core.study.names import DESIGN_NAMES, DIALS, EVERY_REAL, GROUPS, SWITCHES

if TYPE_CHECKING:
    import pandas as pd

    from sae_core.study.designs.design import Design
    from sae_core.study.replicate import StudySettings
    from sae_core.study.summary import Summary

HELP = "score the models on samples whose truth is known; the same command resumes or extends a study"
_SEVERAL = (EVERY_REAL, *GROUPS)
_KEY = "± is one Monte Carlo standard error; coverage is in %."
_EXTREMES = "Domain estimates wrong by a factor of ten (the regression's in brackets), and processor time"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--replicates", type=whole_number(1), default=200, metavar="N", help="surveys to draw (default: 200)")
    add("--out", type=Path, required=True, metavar="DIR", help="the study's folder")
    add(
        "--model", action="append", choices=(*MODEL_NAMES, "auto"),
        help="may be repeated (default: all that can fit the design)",
    )  # fmt: skip
    add(
        "--revisions", type=whole_number(0), default=0, metavar="N",
        help="in the first N replicates, refit joint models without the last periods (default: 0)",
    )  # fmt: skip
    add("--seed", type=whole_number(0), default=1, metavar="N", help="(default: 1)")

    design = parser.add_argument_group("the design")
    add = design.add_argument
    add(
        "--design", choices=(*DESIGN_NAMES, *_SEVERAL), metavar="NAME",
        help=f"one of {', '.join(DESIGN_NAMES)}; or several real populations: {', '.join(_SEVERAL)} "
        "(default: paper, or population with --population)",
    )  # fmt: skip
    add("--population", type=Path, metavar="FILE", help="unit records, or the table of counties")
    add_column_argument(design, "--column", "the column of that file for a role; may be repeated")
    for name, dial in DIALS.items():
        add(f"--{name.replace('_', '-')}", type=float, metavar="X", help=f"{dial.meaning} (default: 1)")
    for name, meaning in SWITCHES.items():
        add(f"--{name.replace('_', '-')}", action="store_true", default=None, help=meaning)

    fitting = parser.add_argument_group("the fits")
    add = fitting.add_argument
    add(
        "--quick",
        action="store_true",
        help="use two short chains and no further attempts, which is precise enough for scores",
    )
    add("--chains", type=whole_number(1), metavar="N", help="(default: 4)")
    add("--warmup", type=whole_number(1), metavar="N", help="(default: each model's own)")
    add("--draws", type=whole_number(4), metavar="N", help="(default: each model's own)")
    add("--engine", choices=ENGINES, default=DEFAULT_ENGINE)
    add_jobs_argument(fitting)
    add_scheduler_argument(fitting)


def run(args: argparse.Namespace) -> int:
    from sae_core.study import folder, tables
    from sae_core.study.running import check_settings, run_study

    several = args.design in _SEVERAL
    studies = [_settings(design, args) for design in _designs(args)]
    for settings in studies:
        check_settings(settings)
    summaries, errors = {}, []
    for settings in studies:
        name = settings.design.name
        path = args.out / name if several else args.out
        if several:
            print(f"Studying {name}.", file=sys.stderr, flush=True)
        if outdated := folder.outdated(path, settings.methods):
            note = f"The results of {', '.join(outdated)} in {path} come from an earlier version"
            print_findings([f"{note}, so they will be made again."], [])
        try:
            summary, failures = run_study(settings, path, jobs=args.jobs, scheduler=args.scheduler)
        except KeyboardInterrupt:
            print("The finished replicates are kept, and the same command resumes.", file=sys.stderr)
            raise
        errors += failures
        if summary:
            summaries[name] = summary
            print_findings([], [f"{name}: {one}" if several else one for one in tables.troubles(summary)])
    if summaries:
        _print_several(summaries) if several else _print_one(*summaries.values())
        print(f"\n{tables.QUICK_NOTE}" if args.quick else "")
        print(f"Every score is in {(args.out / 'DESIGN' if several else args.out) / 'scores.csv'}.")
    for error in errors[:5]:
        print(error, file=sys.stderr)
    if errors:
        print(
            f"Tasks that did not finish: {len(errors):,}. The same command tries them again.", file=sys.stderr
        )
    failed = any(counts["failed"] for one in summaries.values() for counts in one.record["methods"].values())
    return int(bool(errors) or failed or not summaries)


def _designs(args: argparse.Namespace) -> list["Design"]:
    from sae_core.measures import SHARE
    from sae_core.study.baselines import FAY_HERRIOT
    from sae_core.study.designs import DESIGNS
    from sae_core.study.designs.design import FileDesign
    from sae_core.study.replicate import suitable_models

    dials = {name: getattr(args, name) for name in (*DIALS, *SWITCHES) if getattr(args, name) is not None}
    if args.design not in _SEVERAL:
        designs = [DESIGNS[args.design or ("population" if args.population else "paper")]]
    else:
        designs = []
        for design in DESIGNS.values():
            if not design.group or args.design not in (EVERY_REAL, design.group):
                continue
            if isinstance(design, FileDesign) and not args.population:
                lack = f"it needs {design.needs}, named with --population"
            elif args.as_count and design.measure.kind != SHARE:
                lack = "it has no share to be taken as a count"
            elif args.model and not {*args.model} & {
                "auto",
                FAY_HERRIOT,
                *suitable_models(design.adjusted(**dials)),
            }:
                lack = "none of the models named suits it"
            else:
                designs.append(design)
                continue
            print_findings([f"The {design.name} design is left out: {lack}."], [])
    if (args.population or args.column) and not (
        args.population and any(isinstance(one, FileDesign) for one in designs)
    ):
        raise InputError(
            "--population and --column are for the population design and the counties, which need a file."
        )
    for place, design in enumerate(designs):
        if args.population and isinstance(design, FileDesign):
            records, notes, warnings = design.read(args.population, columns_from(args.column))
            print_findings(notes, warnings)
            designs[place] = design.with_records(records)
    return [design.adjusted(**dials) for design in designs]


def _settings(design: "Design", args: argparse.Namespace) -> "StudySettings":
    from sae_core.sampling.settings import SamplerSettings
    from sae_core.study.baselines import FAY_HERRIOT
    from sae_core.study.replicate import QUICK_SAMPLER, StudySettings, auto_model, suitable_models

    usual = QUICK_SAMPLER if args.quick else SamplerSettings()
    sampler = SamplerSettings(args.chains or usual.chains, args.warmup, args.draws or usual.draws)
    models = [auto_model(design) if model == "auto" else model for model in args.model or ()]
    revisions = args.revisions
    if args.design in _SEVERAL:
        models = [model for model in models if model in (*suitable_models(design), FAY_HERRIOT)]
        revisions = revisions if design.is_panel else 0
    return StudySettings(
        design, args.seed, sampler, args.engine, args.replicates, tuple(models), revisions, args.quick
    )


def _print_one(summary: "Summary") -> None:
    from sae_core.study import tables
    from sae_core.study.designs import DESIGNS
    from sae_core.study.names import SET_ASIDE
    from sae_core.study.summary import SCORES, VIEWS

    design = DESIGNS[summary.design]
    if design.is_real:
        print(
            f"Simulated samples of a real population (the {design.name} design). These are not official "
            "statistics."
        )
        if design.group:
            tuned = "not tuned" if design.group == SET_ASIDE else "tuned"
            print(f"{design.summary}\nSource: {design.source}. CS+ and MV+ were {tuned} on it.")
    else:
        print(f"Simulated data: the {design.name} design.")
    print(_KEY)
    shown = {"Sample": tables.sample_sizes(summary)}
    for measure in ("bias", "rmse", "ratio"):
        shown[SCORES[measure]] = tables.by_group(summary, measure)
    for view in summary.scores["view"].unique():
        shown[VIEWS[view]] = tables.overview(summary, view)
    _print(
        shown
        | {_EXTREMES: tables.extremes(summary), "Revisions of the newest period": tables.revisions(summary)}
    )


def _print_several(summaries: dict[str, "Summary"]) -> None:
    from sae_core.study import populations
    from sae_core.study.replicate import method_label

    print(f"Simulated samples of real populations. These are not official statistics.\n{_KEY}")
    shown = {"RMSE in the domains, as a ratio to that of the best baseline": populations.errors(summaries)}
    chosen = all(one.record["auto"] in one.methods for one in summaries.values())
    fitted = [model for model in MODEL_NAMES if any(model in one.methods for one in summaries.values())]
    for model in [populations.AUTO] if chosen else fitted:
        shown[f"Coverage: {method_label(model)}"] = populations.coverage(summaries, model)
        shown[f"By kind of cell: {method_label(model)}"] = populations.by_kind(summaries, model)
        shown[f"{_EXTREMES}: {method_label(model)}"] = populations.extremes(summaries, model)
    _print(shown)


def _print(shown: dict[str, "pd.DataFrame"]) -> None:
    for title, table in shown.items():
        if len(table):
            print(f"\n{title}\n{table.to_string(index=False)}")
