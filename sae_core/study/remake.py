"""Remakes the stored studies in data/studies, and the docs' tables of them. Run it in a checkout.

Every fit is kept in the work folder, so it can be stopped and run again, a design or a model at a time.
Each go stores all that the work folder holds for the models as they now are.
"""

import argparse
import sys
from pathlib import Path

from sae_core.errors import SaeError
from sae_core.models.registry import MODELS
from sae_core.models.types import SamplerSettings
from sae_core.paths import BUNDLE
from sae_core.runs import atomic
from sae_core.study import documents, folder
from sae_core.study.designs import DESIGNS
from sae_core.study.designs.supplied import PopulationDesign, read_population
from sae_core.study.running import run_study
from sae_core.study.settings import StudySettings, is_joint, method_label, suitable_models
from sae_core.study.summarise import summarise
from sae_core.study.summary import stored_summaries

COUNTIES = BUNDLE.parent / "shared" / "data" / "acs_county_poverty.csv"


def parse_arguments(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m sae_core.study.remake", description=__doc__)
    add = parser.add_argument
    add("--design", action="append", choices=DESIGNS, help="may be repeated (default: all)")
    add("--model", action="append", choices=MODELS, help="may be repeated (default: all that suit a design)")
    add("--replicates", type=int, default=200, metavar="N", help="of each one-month design (default: 200)")
    add("--monthly-replicates", type=int, default=6, metavar="N", help="of each monthly design (default: 6)")
    add("--revisions", type=int, default=0, metavar="N", help="replicates of `monthly` to refit (default: 0)")
    add("--pack", action="store_true", help="fit nothing: store what is finished, even while a study runs")
    add("--work", type=Path, default=BUNDLE / "build" / "studies", metavar="DIR")
    add("--checkout", type=Path, default=BUNDLE, metavar="DIR", help="where data/ and docs/ are")
    add("--population", type=Path, default=COUNTIES, metavar="FILE", help="the county table")
    add("--seed", type=int, default=1, metavar="N")
    add("--chains", type=int, default=4, metavar="N")
    add("--warmup", type=int, metavar="N")
    add("--draws", type=int, metavar="N")
    add("--jobs", type=int, metavar="N")
    add("--scheduler", metavar="ADDRESS")
    return parser.parse_args(argv)


def main(argv: list[str] | None = None) -> int:
    args = parse_arguments(argv)
    errors = []
    try:
        for name in args.design or DESIGNS:
            if not args.pack and (settings := _settings(name, args)):
                print(f"Running {name}.", file=sys.stderr, flush=True)
                errors += run_study(settings, args.work / name, jobs=args.jobs, scheduler=args.scheduler)[1]
            _store(args.work / name, args.checkout / "data" / "studies" / name)
            _rewrite_documents(args.checkout)
    except SaeError as error:
        errors.append(str(error))
    print(*errors, sep="\n", file=sys.stderr, end="\n" * bool(errors))
    return int(bool(errors))


def _settings(name: str, args: argparse.Namespace) -> StudySettings | None:
    """None where none of the models asked for suits the design."""
    design = DESIGNS[name]
    models = tuple(model for model in suitable_models(design) if model in (args.model or MODELS))
    if not models:
        return None
    if isinstance(design, PopulationDesign):
        design = design.with_records(read_population(args.population)[0])
    return StudySettings(
        design,
        args.seed,
        SamplerSettings(args.chains, args.warmup, args.draws),
        replicates=args.replicates if len(design.periods) == 1 else args.monthly_replicates,
        models=models,
        revisions=args.revisions if name == "monthly" and any(map(is_joint, models)) else 0,
    )


def _store(work: Path, stored: Path) -> None:
    if (work / folder.RECORD).is_file() and (summary := summarise(work)):
        summary.write(stored)
        counts = (
            f"{method_label(name)} {one['replicates']}" for name, one in summary.record["methods"].items()
        )
        print(f"Stored {stored.name}, with replicates: {', '.join(counts)}.", file=sys.stderr, flush=True)


def _rewrite_documents(checkout: Path) -> None:
    stored_summaries.cache_clear()
    summaries = stored_summaries(checkout / "data" / "studies")
    for file in [*checkout.glob("README.md"), *checkout.glob("docs/*.md")]:
        text = file.read_text(encoding="utf-8")
        if (fresh := documents.rewritten(text, summaries)) != text:
            atomic.write_bytes(file, fresh.encode())


if __name__ == "__main__":
    sys.exit(main())
