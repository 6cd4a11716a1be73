"""What the commands that read a run share: their arguments, and writing a table."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sae_core.errors import InputError
from sae_core.models.registry import MODEL_NAMES
from sae_core.release.seasons import METHODS
from sae_core.review.thresholds import DEFAULT_PRESET, LABELS, PRESETS

if TYPE_CHECKING:
    import pandas as pd

    from sae_core.runs.run import Run

_KEYWORDS = (
    "model", "industries", "periods", "preset", "round_to", "suppress_unreliable", "openings_rate",
    "seasonal", "adjusted", "labels", "items",
)  # fmt: skip
"""The arguments that are keywords of the command's function too."""


def add_run_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "run", metavar="RUN", help="a run folder, or `example` for the simulated run that is shipped"
    )


def add_review_arguments(parser: argparse.ArgumentParser, *, models: bool = True) -> None:
    add_run_argument(parser)
    parser.add_argument(
        "--model",
        action="append" if models else "store",
        choices=MODEL_NAMES,
        help="only this one; may be repeated" if models else "default: the best in the run",
    )
    for flag, name in (("--industry", "industries"), ("--item", "items")):
        parser.add_argument(
            flag, action="append", dest=name, metavar="NAME", help="only this one; may be repeated"
        )
    parser.add_argument("--periods", metavar="FROM:TO", help="only these periods")
    parser.add_argument(
        "--preset",
        choices=list(PRESETS),
        default=DEFAULT_PRESET,
        help="CV limits for a cell: Statistics Canada's 16.5%% and 33.3%% (default), or 30%% and 61%%, which "
        "the US Census Bureau sets for most key estimates and for a table's median",
    )
    parser.add_argument(
        "--threshold",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help=f"change one of {', '.join(LABELS)}; may be repeated",
    )


def add_release_arguments(
    parser: argparse.ArgumentParser, *, rounds: bool = True, rates: bool = True
) -> None:
    parser.add_argument(
        "--suppress-unreliable",
        action="store_true",
        help="also suppress each cell above the upper CV limit, unless that flag was accepted",
    )
    if rounds:
        parser.add_argument(
            "--round-to", type=float, metavar="N", help="give multiples of N, such as 100 or 0.1"
        )
    if rates:
        parser.add_argument(
            "--openings-rate", action="store_true", help="take rates per offset plus count, as BLS does"
        )


def add_table_arguments(parser: argparse.ArgumentParser, *, adjusted: bool = True) -> None:
    add_review_arguments(parser)
    parser.add_argument("--out", required=True, metavar="FILE", help="a .csv, .tsv, .xlsx or .parquet file")
    if adjusted:
        parser.add_argument(
            "--adjusted",
            choices=METHODS,
            default=False,
            help="use figures seasonally adjusted by this method",
        )


def keywords(args: argparse.Namespace) -> dict[str, Any]:
    for text in args.threshold:
        if "=" not in text:
            raise InputError(f"--threshold is {text!r}, but must be NAME=VALUE, such as caution_cv=20%.")
    given = {name: getattr(args, name) for name in _KEYWORDS if name in args}
    return given | {"thresholds": dict(text.split("=", 1) for text in args.threshold)}


def run_at(place: str) -> "Run":
    from sae_core.runs import open_run

    run = open_run(place)
    if run.state == "running":
        raise InputError(f"{place} is still being fitted. Try again when it is done.")
    return run


def destination(name: str, run: "Run", *inputs: str) -> Path:
    from sae_core.cli.input_options import output_path
    from sae_core.runs.destination import refuse_to_overwrite
    from sae_core.survey.files.writing import SUFFIXES

    refuse_to_overwrite(Path(name), run)
    return output_path(name, *inputs, suffixes=SUFFIXES)


def write_result(table: "pd.DataFrame", out: Path, run: "Run", what: str) -> None:
    """The table, labelled as estimates.csv is, and with any notice of the run in each row."""
    from sae_core.jobs.atomic import replacing
    from sae_core.models.registry import get_model
    from sae_core.release.core import standing
    from sae_core.runs.folder import labelled
    from sae_core.survey.files.writing import write_table
    from sae_core.survey.wording import counted, listed

    notice = " ".join(standing(run, run.ledger))
    with replacing(out) as draft:
        write_table(labelled(table.assign(notice=notice) if notice else table, run.survey), draft)
    models = listed(get_model(name).label for name in table["model"].unique())
    said = [f"Wrote {what} from {models}{' on simulated data' if run.simulated else ''} to {out}."]
    if hidden := int(table["suppressed"].sum()):
        said.append(f"note: figures are withheld from {counted(hidden, 'suppressed row')}.")
    if doubtful := int((~table["converged"]).sum()):
        said.append(f"warning: the fit did not converge for {counted(doubtful, 'row')}.")
    print(*said, sep="\n", file=sys.stderr)
