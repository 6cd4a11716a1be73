"""`python -m sae_core.runs.example_build`: fit `jolts` with every model, and pack it as the example run.

The full runs are kept in a work folder. A build that is stopped goes on where it was, and one after a
change to a model makes only that model's fits again.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from platformdirs import user_cache_path

from sae_core.errors import SaeError
from sae_core.models.registry import MODELS
from sae_core.models.types import SamplerSettings
from sae_core.runs import atomic, notices
from sae_core.runs.example import EXAMPLE_FOLDER, EXAMPLE_ID
from sae_core.runs.execution import runs_beside
from sae_core.runs.fitting import fit_folder
from sae_core.runs.pack import pack
from sae_core.runs.plan import digest, plan_fits
from sae_core.runs.run import Run
from sae_core.runs.settings import RunSettings
from sae_core.survey import Survey, read_survey, select

EXAMPLE = "jolts"


def why_stale(run: Run) -> list[str]:
    """How a packed run differs from what a full build would make today. Empty if it is current."""
    survey, record = read_survey(EXAMPLE), run.record
    made_with, now = record["fingerprints"], _fingerprints(list(MODELS))
    reasons = [f"{name} is missing" for name in now if name not in made_with]
    reasons += [f"{name} has changed" for name in made_with if made_with[name] != now.get(name)]
    if record["input"]["sha256"] != survey.sha256 or not run.survey.table.equals(survey.table):
        reasons.append(f"it was not made from the whole of today's {EXAMPLE}")
    if run.settings != RunSettings(run.settings.models):
        reasons.append("it was not made with the default settings")
    return reasons


def build(survey: Survey, settings: RunSettings, work: Path, out: Path, jobs: int | None = None) -> Run:
    path = work / digest(survey.sha256, sorted(fit.key for fit in plan_fits(survey, settings)))[:12]
    run = fit_folder(path, survey, settings, f"{EXAMPLE} example", runs_beside(path), jobs=jobs)
    draft = out.with_name(f"{atomic.UNFINISHED}{out.name}")
    atomic.remove(draft)
    try:
        pack(run, draft, id=EXAMPLE_ID, fingerprints=_fingerprints(settings.models))
        if (out / "run.json").exists() and "pack" in Run(out).record:
            atomic.remove(out)
        draft.rename(out)
    finally:
        atomic.remove(draft)
    return run


def _fingerprints(models: Sequence[str]) -> dict[str, str]:
    return {name: MODELS[name].fingerprint() for name in models}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m sae_core.runs.example_build", description=__doc__)
    parser.add_argument("--model", action="append", choices=list(MODELS), help="only these, for now")
    parser.add_argument("--industry", action="append", help="only these, for a trial")
    parser.add_argument("--periods", metavar="FROM:TO", help="only these, for a trial")
    parser.add_argument("--warmup", type=int, help="for a trial")
    parser.add_argument("--draws", type=int, help="for a trial")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--work", type=Path, default=user_cache_path("sae-counts", False) / "example")
    parser.add_argument("--out", type=Path, default=EXAMPLE_FOLDER)
    args = parser.parse_args()
    try:
        survey = select(read_survey(EXAMPLE), industries=args.industry, periods=args.periods)
        models = tuple(name for name in MODELS if name in (args.model or MODELS))
        settings = RunSettings(models, sampler=SamplerSettings(warmup=args.warmup, draws=args.draws))
        run = build(survey, settings, args.work, args.out, args.jobs)
    except (SaeError, OSError) as error:
        print(error, file=sys.stderr)
        return 1
    size = sum(file.stat().st_size for file in args.out.rglob("*") if file.is_file())
    print(f"{notices.tally(run.record['fits'])}, in full in {run.path}")
    print(f"Packed into {args.out}: {size / 1e6:.1f} MB")
    for reason in why_stale(Run(args.out)):
        print(f"Not yet fit to ship: {reason}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
