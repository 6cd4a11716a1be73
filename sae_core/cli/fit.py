"""`sae fit`: fit models to a table, and write a run folder."""

import argparse
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType

from sae_core.cli.arguments import add_jobs_argument, add_scheduler_argument, whole_number
from sae_core.cli.control import add_total_arguments
from sae_core.cli.input_options import add_input_arguments, survey_from
from sae_core.cli.results.options import run_at
from sae_core.errors import InputError, SaeError
from sae_core.jobs.machine import ONE_THREAD
from sae_core.labels import KEYS
from sae_core.models.options import BENCHMARKS, VARIANCES, ModelOptions
from sae_core.models.registry import MODEL_NAMES
from sae_core.runs.settings import AUTO, NONE, OPTIONS
from sae_core.sampling.engines import DEFAULT_ENGINE, ENGINES

HELP = "fit models to a table, and write a run folder"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="the run folder: new, empty, or this same run, which is then resumed",
    )
    parser.add_argument("--name", help="what the dashboard calls the run (default: the folder's name)")
    parser.add_argument(
        "--label",
        action="append",
        dest="labels",
        metavar="KEY=TEXT",
        help=f"your own words for readers: {', '.join(KEYS)}; may be repeated",
    )

    what = parser.add_argument_group("what to fit")
    what.add_argument(
        "--model",
        action="append",
        choices=(AUTO, *MODEL_NAMES),
        help="auto picks the recommended one; may be repeated (default: cs for counts, else auto)",
    )
    for flag in ("--industry", "--item"):
        what.add_argument(flag, action="append", metavar="NAME", help="may be repeated (default: all)")
    what.add_argument("--periods", metavar="FROM:TO", help="such as 2018-01:2018-12 (default: all)")
    what.add_argument(
        "--intercept",
        action=argparse.BooleanOptionalAction,
        help="whether the regression has an intercept (default: it has; the paper's has none)",
    )
    what.add_argument(
        "--phi-scale",
        type=float,
        metavar="S",
        help=f"SD of CS's prior on phi (default: {ModelOptions.phi_scale})",
    )
    what.add_argument(
        "--benchmark",
        choices=BENCHMARKS,
        help="how the direct estimates of regions and the nation are used (default: each model's own)",
    )
    what.add_argument(
        "--size",
        action=argparse.BooleanOptionalAction,
        help="whether the regression of CS+ and MV+ has the area's size in it (default: it has)",
    )
    what.add_argument(
        "--prior",
        action="append",
        dest="priors",
        metavar="NAME=CENTRE,SPREAD",
        help="replace a prior of CS+ or MV+, from the table that a run prints; may be repeated",
    )
    what.add_argument(
        "--variances",
        choices=(*VARIANCES, NONE),
        help="the sampling variances that fay-herriot takes as known",
    )
    what.add_argument(
        "--neighbours",
        metavar="FILE|map",
        help="spatial effects for CS+ and MV+, from the map of US states or counties, or from a file: "
        "pairs of areas with an optional weight, a square matrix, GAL, GWT or GeoJSON",
    )

    items = parser.add_argument_group("several data items (each option may be repeated)")
    for flag, name, form, meaning in (
        ("--identity", "identities", "'A = B + C'", "A is the sum of these items; A may be `offset`"),
        ("--ratio", "ratios", "'A = B / C'", "report this ratio, with its interval"),
        ("--openings-item", "openings_items", "NAME", "this item's rate is count / (offset + count)"),
    ):
        items.add_argument(flag, action="append", dest=name, metavar=form, help=meaning)

    review = parser.add_argument_group("corrections, and next month")
    review.add_argument("--edits", metavar="FILE", help="cells to correct or exclude, each with a note")
    review.add_argument(
        "--after",
        metavar="RUN",
        help="follow this run: take its edits, decisions and unchanged fits, and all options not given "
        "(the value none drops one); and measure revisions against it",
    )
    review.add_argument(
        "--revise",
        metavar="N|all",
        help="only the newest N periods, and any whose input changed, may differ from the run that this "
        "one follows (default: all)",
    )

    add_total_arguments(parser)

    sampler = parser.add_argument_group("the sampler")
    sampler.add_argument("--seed", type=whole_number(0), metavar="N", help="default: 1")
    sampler.add_argument("--chains", type=whole_number(1), metavar="N", help="default: 4")
    for flag, least in (("--warmup", 1), ("--draws", 4)):
        sampler.add_argument(
            flag, type=whole_number(least), metavar="N", help="in each chain (default: each model's own)"
        )
    sampler.add_argument("--engine", choices=ENGINES, help=f"default: {DEFAULT_ENGINE}")

    work = parser.add_argument_group("the work")
    add_jobs_argument(work)
    add_scheduler_argument(work)
    reuse = work.add_mutually_exclusive_group()
    reuse.add_argument(
        "--reuse",
        action="append",
        type=Path,
        metavar="RUN",
        help="take unchanged fits from this run (default: from those beside --out and in the workspace)",
    )
    reuse.add_argument("--no-reuse", action="store_true", help="take no fit from another run")


def run(args: argparse.Namespace) -> int:
    if "numpy" not in sys.modules:
        os.environ.update(ONE_THREAD)
    from sae_core.jobs.progress import duration
    from sae_core.runs import Workspace, fit, notices
    from sae_core.runs.folder import ESTIMATES
    from sae_core.runs.succession import mapping_of

    earlier = run_at(args.after) if args.after else None
    try:
        survey = survey_from(args, mapping_of(earlier) if earlier else None)
    except InputError as error:
        if earlier is None or args.mapping:
            raise
        hint = f"It was read as the input of {earlier.name} was. Options that you give override that."
        raise InputError(f"{error}\n{hint}") from error
    out = args.out.expanduser()
    # Listed before it starts, so that the dashboard can watch it. A run needs no workspace, though.
    with suppress(OSError):
        Workspace().link(out)
    with _resumable(out):
        result = fit(
            survey,
            args.model,
            out=out,
            name=args.name,
            industries=args.industry,
            items=args.item,
            periods=args.periods,
            **{option: getattr(args, option) for option in OPTIONS},
            edits=args.edits,
            after=earlier,
            jobs=args.jobs,
            scheduler=args.scheduler,
            reuse=False if args.no_reuse else args.reuse or _earlier_runs(out),
        )
    record = result.record
    for line in notices.constants(record.get("constants", {})):
        print(line, file=sys.stderr)
    print(f"{notices.tally(record['fits'])} in {duration(record['seconds'])}.", file=sys.stderr)
    if earlier and args.edits:
        from sae_core.release.corrections import in_words

        print(*in_words(result), sep="\n", file=sys.stderr)
    if result.state != "failed":
        print(out / ESTIMATES)
    return 0 if result.state == "done" else 1


def _earlier_runs(out: Path) -> list[Path]:
    from sae_core.runs import Workspace, open_run
    from sae_core.runs.folder import runs_beside

    found = [run.path for run in Workspace().runs()]
    for path in runs_beside(out):
        with suppress(InputError, OSError):
            found.append(open_run(path).path)
    return found


def _as_ctrl_c(number: int, frame: FrameType | None) -> None:
    # While stanli samples it has a handler of its own, since an exception would be lost in native code.
    handler = signal.getsignal(signal.SIGINT)
    (handler if callable(handler) else signal.default_int_handler)(signal.SIGINT, frame)


@contextmanager
def _resumable(out: Path) -> Iterator[None]:
    """Treat a polite kill like Ctrl-C, and say how to go on after either, or after a full disk."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, _as_ctrl_c) if on_main_thread else None
    try:
        yield
    except InputError:
        raise
    except (KeyboardInterrupt, OSError, SaeError):
        if (out / "run.json").exists():
            print(f"The finished fits are kept in {out}. The same command resumes the run.", file=sys.stderr)
        raise
    finally:
        if before is not None:
            signal.signal(signal.SIGTERM, before)
