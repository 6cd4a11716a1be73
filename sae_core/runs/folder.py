"""The run folder's format: what is where, and how its record and tables are read and written.

run.json              the record
input/                the survey as it was fitted, with its edits and what they replaced
estimates.csv         for people and other programs
cells.parquet         the same to every digit, with each cell's diagnostics
parameters.parquet
controlled.h5         the draws of θ that controls, identities or held periods moved
fits/KEY/             a finished fit: fit.json, draws.nc, and its part of the two tables
decisions/, edits/    its copy of the ledger, with published/
before/               the run that it follows, by hard links: a run folder itself
earlier/N/            the run as it stood before other code made its fits again: a run folder itself
"""

import io
import os
import re
import secrets
import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from sae_core.errors import InputError
from sae_core.jobs import atomic
from sae_core.jobs.job import JOB
from sae_core.measures import Measure
from sae_core.models.results import CELL_FIGURES, ESTIMATE_COLUMNS, estimate_columns
from sae_core.runs.record import RECORD, Entry, read_record
from sae_core.survey.files.writing import write_csv
from sae_core.survey.types import Survey

INPUT = "input"
ESTIMATES = "estimates.csv"
CELLS = "cells.parquet"
PARAMETERS = "parameters.parquet"
FITS = "fits"
FIT_RECORD = "fit.json"
DRAWS = "draws.nc"
CONTROLLED = "controlled.h5"
EARLIER = "earlier"
TABLES = (ESTIMATES, CELLS, PARAMETERS)
BEFORE = "before"
SHAPES = "shapes.geojson"
GROUPS, SEASONS = "groups.csv", "seasonal-factors"
DECISIONS, EDITS, PUBLISHED = LEDGER = ("decisions", "edits", "published")
ADDED_LATER = (*LEDGER, SHAPES, GROUPS, SEASONS)
"""What the Review and Map pages, and seasonal adjustment, keep with a run."""
RUN_FILES = (RECORD, *TABLES, CONTROLLED, FITS, INPUT, *ADDED_LATER, BEFORE, EARLIER, JOB)
FIT_FILES = (FIT_RECORD, CELLS, PARAMETERS, DRAWS)

CELL_DIAGNOSTICS = ("rhat", "ess_bulk", "ess_tail", "mcse", *CELL_FIGURES)
_COLUMNS = {
    CELLS: (*ESTIMATE_COLUMNS, "converged", *CELL_DIAGNOSTICS, "fit"),
    PARAMETERS: ("parameter", "label", "period", "mean", "sd", "lower", "upper", "rhat", "ess_bulk", "fit"),
}
RESUME = "Resuming the run makes it again."
_KEY = re.compile(r"[\w-]+")


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def new_id() -> str:
    return secrets.token_hex(5)


def fit_folder(path: Path, key: str) -> Path:
    if not _KEY.fullmatch(key):
        raise InputError(f"{path / RECORD} is damaged: {key!r} is not the key of a fit.")
    return path / FITS / key


def finished_fit(path: Path, key: str) -> Entry | None:
    """What a fit adds to its entry in the record, if the whole of it is in the folder."""
    home = fit_folder(path, key)
    try:
        summary = atomic.read_json(home / FIT_RECORD)
        whole = all((home / name).stat().st_size == size for name, size in summary.pop("bytes").items())
    except (OSError, ValueError, KeyError):
        return None
    return {**summary, "state": "done", "error": ""} if whole else None


def store_fit(path: Path, key: str, summary: Entry, files: Mapping[str, bytes]) -> None:
    with _new_fit(path, key) as draft:
        for name, content in files.items():
            (draft / name).write_bytes(content)
        sizes = {name: len(content) for name, content in files.items()}
        (draft / FIT_RECORD).write_bytes(atomic.json_bytes({**summary, "bytes": sizes}))


def copy_fit(source: Path, path: Path, key: str) -> None:
    """Take a fit from another run: by hard links where possible, since a finished fit never changes."""
    with _new_fit(path, key) as draft:
        for name in FIT_FILES:
            _link(fit_folder(source, key) / name, draft / name)


def keep_estimates(path: Path, copy: Path) -> None:
    """As much of a run as revisions need. Its adjusted figures rest on its own `before` if it holds any."""
    holds = any(read_record(path)["final"].get("held", {}).values())
    copy_run(path, copy, without=(ESTIMATES, *LEDGER, SHAPES, GROUPS, *([] if holds else [BEFORE])))


def copy_run(path: Path, copy: Path, without: Collection[str] = ()) -> None:
    """The run as it stands, with its decisions, as a run folder of its own."""
    record = read_record(path)
    atomic.remove(copy)
    copy.parent.mkdir(exist_ok=True)
    with atomic.replacing(copy) as draft:
        draft.mkdir()
        for name in {*RUN_FILES, DRAWS} - {RECORD, EARLIER, JOB, *without}:
            if (path / name).is_dir():
                # Not copytree, which makes one vague error of all that go wrong.
                for file in filter(Path.is_file, (path / name).rglob("[!.]*")):
                    (target := draft / file.relative_to(path)).parent.mkdir(parents=True, exist_ok=True)
                    _link(file, target)
            elif (path / name).exists():
                # A table that people open is copied, lest saving it change both runs.
                (shutil.copyfile if name in (ESTIMATES, GROUPS) else _link)(path / name, draft / name)
        atomic.write_json(draft / RECORD, {**record, "id": new_id(), "earlier": []})


def _link(source: Path | str, target: Path | str) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


@contextmanager
def _new_fit(path: Path, key: str) -> Iterator[Path]:
    home = fit_folder(path, key)
    atomic.remove(home)
    home.parent.mkdir(exist_ok=True)
    with atomic.replacing(home) as draft:
        draft.mkdir()
        yield draft


def current_fits(path: Path, fits: list[Entry]) -> list[Entry]:
    """The record's entries, with the fits that finished after it was last written."""
    return [
        {**entry, **(finished_fit(path, entry["key"]) or {})} if entry["state"] == "pending" else entry
        for entry in fits
    ]


def parquet_bytes(table: pd.DataFrame) -> bytes:
    buffer = io.BytesIO()
    table.to_parquet(buffer, index=False, compression="zstd")
    return buffer.getvalue()


def read_parquet(file: Path) -> pa.Table:
    try:
        with pq.ParquetFile(file) as source:
            return source.read(use_threads=False)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{file} is missing or damaged ({error}). {RESUME}") from None


def gather(path: Path, fits: list[Entry], name: str) -> pd.DataFrame:
    """CELLS or PARAMETERS of the finished fits, one after another."""
    parts = [read_parquet(fit_folder(path, fit["key"]) / name) for fit in fits if fit["state"] == "done"]
    if not parts:
        return pd.DataFrame(columns=list(_COLUMNS[name]))
    return pa.concat_tables(parts, promote_options="permissive").to_pandas()


def write_tables(path: Path, cells: pd.DataFrame, parameters: pd.DataFrame, survey: Survey) -> None:
    atomic.write_bytes(path / PARAMETERS, parquet_bytes(parameters))
    atomic.write_bytes(path / CELLS, parquet_bytes(cells))
    with atomic.replacing(path / ESTIMATES) as draft:
        write_csv(labelled(as_estimates(cells), survey), draft)


def as_estimates(cells: pd.DataFrame) -> pd.DataFrame:
    model, *others = estimate_columns(cells)
    return cells.filter([model, "item", *others, "converged"])


def labelled(table: pd.DataFrame, survey: Survey) -> pd.DataFrame:
    """A table that is to stand alone, with columns that say what its figures are."""
    if survey.measure != Measure():
        table = table.assign(measure=survey.measure.kind, per=survey.measure.per)
    return table.assign(simulated=True) if survey.simulated else table


def damaged_tables(path: Path, names: Collection[str] = TABLES) -> list[str]:
    """Those that are missing or were cut short."""
    rows = {}
    for name in (CELLS, PARAMETERS):
        with suppress(pa.ArrowException, OSError):
            rows[name] = pq.read_metadata(path / name).num_rows
    with suppress(OSError):
        if (path / ESTIMATES).read_bytes().count(b"\n") > rows.get(CELLS, 0):
            rows[ESTIMATES] = 0
    return [name for name in names if name not in rows]


def runs_beside(path: Path) -> list[Path]:
    """The user's own run folders next to this one. Someone else's results are taken only when named."""
    found = []
    with suppress(OSError):
        for other in sorted(path.absolute().parent.iterdir()):
            with suppress(OSError):
                owner = (other / RECORD).stat().st_uid
                if other.name != path.name and (not hasattr(os, "getuid") or owner == os.getuid()):
                    found.append(other)
    return found
