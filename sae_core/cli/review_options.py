"""The arguments of the commands that read a run."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from sae_core.errors import InputError

if TYPE_CHECKING:
    from sae_core.review.thresholds import Thresholds
    from sae_core.runs.run import Run


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "run", metavar="RUN", help="a run folder, or `example` for the simulated run that is shipped"
    )
    parser.add_argument("--industry", action="append", metavar="NAME", help="only this one; may be repeated")
    parser.add_argument("--periods", metavar="FROM:TO", help="only these periods")


def add_review_arguments(parser: argparse.ArgumentParser) -> None:
    from sae_core.review.thresholds import DEFAULT_PRESET, LABELS, PRESETS

    add_run_arguments(parser)
    parser.add_argument(
        "--preset",
        choices=list(PRESETS),
        default=DEFAULT_PRESET,
        help="CV limits: Statistics Canada's 16.5%% and 33.3%% (default), or the US Census's 30%% and 61%%",
    )
    parser.add_argument(
        "--threshold",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help=f"change one of {', '.join(LABELS)}; may be repeated",
    )


def run_at(place: str) -> "Run":
    from sae_core.runs import EXAMPLE_ID, example_run, open_run

    run = example_run() if place == EXAMPLE_ID and not Path(place).exists() else open_run(place)
    if run.state == "running":
        raise InputError(f"{place} is still being fitted. Try again when it is done.")
    return run


def thresholds_from(args: argparse.Namespace) -> "Thresholds":
    from sae_core.review.thresholds import read_thresholds

    for text in args.threshold:
        if "=" not in text:
            raise InputError(f"--threshold is {text!r}, but must be NAME=VALUE, such as caution_cv=20%.")
    return read_thresholds(args.preset, dict(text.split("=", 1) for text in args.threshold))


def scope_from(args: argparse.Namespace, run: "Run") -> tuple[list[str], list[str]]:
    """The industries and the periods asked for."""
    from sae_core.survey import select

    total = run.total_industry
    named = [name for name in args.industry or () if name.strip().casefold() != (total or "").casefold()]
    chosen = select(run.survey, industries=named or None, periods=args.periods)
    if not args.industry:
        return [name for name in run.industries if name in (*chosen.industries, total)], chosen.periods
    with_total = [total] if total and len(named) < len(args.industry) else []
    return [*(chosen.industries if named else ()), *with_total], chosen.periods


def refuse_to_overwrite_input(out: Path, sha256: str) -> None:
    import hashlib

    if out.is_file() and hashlib.sha256(out.read_bytes()).hexdigest() == sha256:
        raise InputError(f"--out is {out}, which is the run's input. Choose another name.")
