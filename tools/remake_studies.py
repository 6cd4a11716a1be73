"""Remakes the stored studies in data/studies and the docs' tables of them.

Every fit is kept in the work folder, so it can be stopped and run again, a design or a model at a time.
A model is fitted again only when its recorded behaviour has changed. Each go stores all that is finished,
and keeps the stored scores of any model that is unchanged and that the work folder lacks.
"""

import argparse
import dataclasses
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from sae_core.errors import InputError, SaeError
from sae_core.jobs import atomic
from sae_core.models.registry import MODELS
from sae_core.paths import BUNDLE
from sae_core.runs.versions import code_version
from sae_core.sampling.settings import SamplerSettings
from sae_core.study import folder
from sae_core.study.baselines import BASELINES
from sae_core.study.designs import DESIGNS
from sae_core.study.designs.design import Design, FileDesign
from sae_core.study.names import EVERY_REAL, GROUPS, SET_ASIDE, TUNED_ON
from sae_core.study.populations import AUTO
from sae_core.study.replicate import (
    QUICK_SAMPLER,
    StudySettings,
    auto_model,
    is_joint,
    suitable_models,
)
from sae_core.study.replicate import behaviour as version_of
from sae_core.study.running import lacking, run_study
from sae_core.study.scoring import REFERENCE_MODEL, Results, load_results, score_table, summary_of
from sae_core.study.summary import SUMMARY, TABLES, Summary, read_summary, stored_summaries
from tools import behaviour, study_documents

COUNTIES = BUNDLE.parent / "shared" / "data" / "acs_county_poverty.csv"
PUBLISHED, SIMULATED = "published", "simulated"
PUBLISHED_MODELS = ("cs", "cs-fv", "mv")
AUTO_REPLICATES = {SET_ASIDE: (100, 50), TUNED_ON: (50, 10), "": (40, 6)}
"""For a design of one period and for a panel, by group."""


def planned_replicates(design: Design, model: str) -> int:
    if design.name == "paper":
        return 200
    if model == auto_model(design):
        if design.name == "counties":
            return 2
        one_period, panel = AUTO_REPLICATES[design.group]
        return panel if design.is_panel else one_period
    if model not in PUBLISHED_MODELS or design.name == "counties" or design.group == SET_ASIDE:
        return 0
    if design.is_panel:
        return 1 if is_joint(model) and (design.group or design.name == "monthly") else 0
    return 5


def parse_arguments(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m tools.remake_studies", description=__doc__)
    add = parser.add_argument
    add(
        "--design",
        action="append",
        choices=(*DESIGNS, EVERY_REAL, *GROUPS, SIMULATED),
        help="may be repeated (default: all)",
    )
    add("--model", action="append", choices=(*MODELS, AUTO, PUBLISHED), help="may be repeated (default: all)")
    add("--replicates", type=int, metavar="N", help="of each design and model named (default: as planned)")
    add("--share", type=float, default=1, metavar="X", help="multiplies the planned replicates (default: 1)")
    add(
        "--revisions", type=int, default=0, metavar="N", help="replicates of each panel to refit (default: 0)"
    )
    add("--thorough", action="store_true", help="the sampler's usual settings, in place of quick fits")
    add("--plan", action="store_true", help="change nothing: list what is lacking, and its likely cost")
    add("--pack", action="store_true", help="fit nothing: store what is finished, even while a study runs")
    add("--work", type=Path, default=BUNDLE / "build" / "studies", metavar="DIR")
    add("--checkout", type=Path, default=BUNDLE, metavar="DIR", help="where data/ and docs/ are")
    add("--population", type=Path, default=COUNTIES, metavar="FILE", help="the county table")
    add("--seed", type=int, default=1, metavar="N")
    add("--jobs", type=int, metavar="N")
    add("--scheduler", metavar="ADDRESS")
    return parser.parse_args(argv)


def main(argv: list[str] | None = None) -> int:
    args = parse_arguments(argv)
    designs = [design for design in DESIGNS.values() if not args.design or {*args.design} & _names(design)]
    if args.plan:
        print(_plan(designs, args))
        return 0
    errors = []
    for design in designs:
        work, stored = args.work / design.name, args.checkout / "data" / "studies" / design.name
        try:
            for settings in () if args.pack else _settings(design, args):
                check_records(settings, args.work)
                print(
                    f"{design.name}: {', '.join(settings.models)} to {settings.replicates}.",
                    file=sys.stderr,
                    flush=True,
                )
                errors += run_study(settings, work, jobs=args.jobs, scheduler=args.scheduler)[1]
            if (work / folder.RECORD).is_file():
                store(work, stored)
        except SaeError as error:
            errors.append(f"{design.name}: {error}")
    stored_summaries.cache_clear()
    summaries = stored_summaries(args.checkout / "data" / "studies")
    for file in [*args.checkout.glob("README.md"), *args.checkout.glob("docs/*.md")]:
        text = file.read_text(encoding="utf-8")
        try:
            if (fresh := study_documents.rewritten(text, summaries)) != text:
                atomic.write_bytes(file, fresh.encode())
        except InputError as error:
            errors.append(f"{file.name}: {error}")
    for problem in errors:
        print(problem, file=sys.stderr)
    return int(bool(errors))


def store(work: Path, stored: Path) -> None:
    design = folder.read_settings(work).design
    if results := load_results(work, design):
        summary = summary_of(results, design, folder.read_record(work))
        if (stored / SUMMARY).is_file():
            summary = with_kept(summary, results, read_summary(stored))
        summary.write(stored)
        counts = (f"{name} {one['replicates']}" for name, one in summary.record["methods"].items())
        print(f"Stored {design.name}: {', '.join(counts)}.", file=sys.stderr, flush=True)


def with_kept(fresh: Summary, results: Results, stored: Summary) -> Summary:
    """The fresh scores, and the stored ones of each unchanged model that they lack.

    Only a kept model's RMSE is stored, so its ratios to fresh results are exact but have no standard error.
    """
    same_samples = all(fresh.record[key] == stored.record.get(key) for key in ("samples", "seed", "dials"))
    kept = {
        name: about
        for name, about in stored.record["methods"].items()
        if same_samples
        and name not in fresh.methods
        and about["fingerprint"] == version_of(name)
        and about["replicates"] <= fresh.replicates
    }
    methods = fresh.record["methods"] | kept
    methods = {name: methods[name] for name in (*BASELINES, *MODELS) if name in methods}
    tables = {}
    for name in TABLES:
        old = getattr(stored, name)
        parts = [getattr(fresh, name), old[old["method"].isin(kept)]]
        tables[name] = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)

    scores = tables["scores"].set_index(["view", "group", "method"])
    for name, about in kept.items():
        shared = score_table(_first(results, about["replicates"]), DESIGNS[fresh.design])
        for (view, group), rows in shared.set_index("method").groupby(["view", "group"]):
            if (view, group, name) not in scores.index:
                continue
            own = scores.loc[view, group, name]
            rmse = rows["rmse"][rows["cells"] == own["cells"]]
            if len(simple := rmse[rmse.index.isin(BASELINES) & (rmse > 0)]):
                best, ratio = simple.idxmin(), own["rmse"] / simple.min()
                se = own["ratio_best_se"] if np.isclose(ratio, own["ratio_best"], rtol=2e-4) else np.nan
                scores.loc[(view, group, name), ["best", "ratio_best", "ratio_best_se"]] = best, ratio, se
            for other in rmse.index if name == REFERENCE_MODEL else ():
                scores.loc[(view, group, other), "ratio_cs"] = rmse[other] / own["rmse"]
    tables["scores"] = scores.reset_index()
    return Summary(fresh.record | {"methods": methods}, tables.__getitem__)


def _first(results: Results, replicates: int) -> Results:
    methods = {
        method: {name: array[:replicates] for name, array in figures.items()}
        for method, figures in results.methods.items()
    }
    arrays = {name: getattr(results, name)[:replicates] for name in ("truth", "n", "unit")}
    return dataclasses.replace(results, methods=methods, early={}, **arrays)


def check_records(settings: StudySettings, work: Path) -> None:
    """Refuse to file a model's fits under a record that it no longer matches. Its code is checked once."""
    for model in settings.models:
        record = behaviour.read_record(model)
        if record is None or not _matches(model, record, work / "checked", settings.engine):
            raise InputError(
                f"{MODELS[model].label} has no record of its present results. "
                f"Run: python -m tools.behaviour --model {model}"
            )


def _matches(model: str, record: behaviour.Record, checked: Path, engine: str) -> bool:
    verdict = checked / f"{model}-{record['behaviour']}-{code_version(model, engine)[:12]}.json"
    if not verdict.exists():
        checked.mkdir(parents=True, exist_ok=True)
        atomic.write_json(verdict, behaviour.moved(MODELS[model], record))
    return not atomic.read_json(verdict)


def _names(design: Design) -> set[str]:
    return {design.name, *((design.group, EVERY_REAL) if design.group else (SIMULATED,))}


def _settings(design: Design, args: argparse.Namespace) -> Iterator[StudySettings]:
    """One for each number of replicates, with the models that get that many."""
    aliases = {AUTO: [auto_model(design)], PUBLISHED: list(PUBLISHED_MODELS)}
    named = {model for name in args.model or MODELS for model in aliases.get(name, [name])}
    models: dict[int, list[str]] = {}
    for model in (model for model in suitable_models(design) if model in named):
        planned = planned_replicates(design, model)
        if replicates := args.replicates or (planned and max(1, round(args.share * planned))):
            models.setdefault(replicates, []).append(model)
    if models and isinstance(design, FileDesign):
        design = design.with_file(args.population)
    for replicates, names in sorted(models.items()):
        yield StudySettings(
            design,
            args.seed,
            SamplerSettings() if args.thorough else QUICK_SAMPLER,
            replicates=replicates,
            models=tuple(names),
            revisions=args.revisions if design.is_panel and any(map(is_joint, names)) else 0,
            quick=not args.thorough,
        )


def _plan(designs: list[Design], args: argparse.Namespace) -> str:
    """The cost is known where a model has had a replicate of the design."""
    rows = []
    for design in designs:
        work = args.work / design.name
        timed = read_summary(work).record["methods"] if (work / SUMMARY).is_file() else {}
        for settings in _settings(design, args):
            entries = lacking(settings, work)
            for model in settings.models:
                left, known = sum(entry.method == model for entry in entries), timed.get(model, {})
                each = (
                    known["seconds"] * known["fits"] / known["replicates"]
                    if known.get("seconds")
                    else float("nan")
                )
                rows.append(
                    (design.name, model, settings.replicates, left, round(left and left * each / 60, 1))
                )
    table = pd.DataFrame(rows, columns=["design", "model", "replicates", "lacking", "core minutes"])
    minutes = table["core minutes"].sum()
    return f"{table.to_string(index=False)}\nThose that are timed will take {minutes:.1f} core minutes."


if __name__ == "__main__":
    sys.exit(main())
