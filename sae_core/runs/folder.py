"""The run folder's format: what is where, and how its record and tables are read and written.

run.json              the record
input/                the survey as it was read
estimates.csv         for people and other programs
cells.parquet         the same to every digit, with each cell's diagnostics
parameters.parquet
fits/KEY/             a finished fit: fit.json, draws.nc, and its part of the two tables
"""

import io
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock

from sae_core.errors import InputError
from sae_core.models.types import ESTIMATE_COLUMNS
from sae_core.runs import atomic
from sae_core.runs.background import JOB
from sae_core.survey.csv_out import write_csv

FORMAT = 1

RECORD = "run.json"
INPUT = "input"
ESTIMATES = "estimates.csv"
CELLS = "cells.parquet"
PARAMETERS = "parameters.parquet"
FITS = "fits"
FIT_RECORD = "fit.json"
DRAWS = "draws.nc"
ADDED_LATER = ("decisions", "shapes.geojson")
"""What the Review and Map pages keep with a run."""
RUN_FILES = (*ADDED_LATER, ESTIMATES, CELLS, PARAMETERS, FITS, INPUT, RECORD, JOB)
FIT_FILES = (FIT_RECORD, CELLS, PARAMETERS, DRAWS)

CELL_DIAGNOSTICS = ("rhat", "ess_bulk", "ess_tail", "mcse", "pit_direct", "pit_cv2")
_COLUMNS = {
    CELLS: (*ESTIMATE_COLUMNS, "converged", *CELL_DIAGNOSTICS, "fit"),
    PARAMETERS: ("parameter", "label", "period", "mean", "sd", "lower", "upper", "rhat", "ess_bulk", "fit"),
}
_REQUIRED = {"id", "name", "state", "created", "settings", "seed", "engine", "input", "warnings", "fits"}
_KEY = re.compile(r"[\w-]+")

Record = dict[str, Any]


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def read_record(path: Path) -> Record:
    try:
        record = atomic.read_json(path / RECORD)
    except (FileNotFoundError, NotADirectoryError):
        why = f"it has no {RECORD}" if path.is_dir() else "there is no such folder"
        raise InputError(f"{path} is not a run folder: {why}.") from None
    except ValueError as error:
        raise InputError(f"{path / RECORD} is damaged: {error}.") from None
    version = record.get("format") if isinstance(record, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"{path} has format {version}, from a newer SAE Counts. Upgrade to open it.")
    if not isinstance(version, int) or not record.keys() >= _REQUIRED:
        raise InputError(f"{path / RECORD} is not the record of an SAE Counts run.")
    return record


@contextmanager
def editing_record(path: Path) -> Iterator[Record]:
    """The record, saved when the block ends. A rename and the running job take turns."""
    (path / JOB).mkdir(exist_ok=True)
    with FileLock(path / JOB / "record.lock"):
        record = read_record(path)
        yield record
        atomic.write_json(path / RECORD, record)


def fit_folder(path: Path, key: str) -> Path:
    if not _KEY.fullmatch(key):
        raise InputError(f"{path / RECORD} is damaged: {key!r} is not the key of a fit.")
    return path / FITS / key


def finished_fit(path: Path, key: str) -> Record | None:
    """What a fit adds to its entry in the record, if the whole of it is in the folder."""
    home = fit_folder(path, key)
    try:
        summary = atomic.read_json(home / FIT_RECORD)
        whole = all((home / name).stat().st_size == size for name, size in summary.pop("bytes").items())
    except (OSError, ValueError, KeyError):
        return None
    return {**summary, "state": "done", "error": ""} if whole else None


def store_fit(path: Path, key: str, summary: Record, files: Mapping[str, bytes]) -> None:
    with _new_fit(path, key) as draft:
        for name, content in files.items():
            (draft / name).write_bytes(content)
        sizes = {name: len(content) for name, content in files.items()}
        (draft / FIT_RECORD).write_bytes(atomic.json_bytes({**summary, "bytes": sizes}))


def copy_fit(source: Path, path: Path, key: str) -> None:
    """Take a fit from another run: by hard links where possible, since a finished fit never changes."""
    with _new_fit(path, key) as draft:
        for name in FIT_FILES:
            try:
                os.link(fit_folder(source, key) / name, draft / name)
            except OSError:
                shutil.copyfile(fit_folder(source, key) / name, draft / name)


@contextmanager
def _new_fit(path: Path, key: str) -> Iterator[Path]:
    home = fit_folder(path, key)
    atomic.remove(home)
    home.parent.mkdir(exist_ok=True)
    with atomic.replacing(home) as draft:
        draft.mkdir()
        yield draft


def current_fits(path: Path, record: Record) -> list[Record]:
    """The record's entries, with the fits that finished after it was last written."""
    return [
        {**entry, **(finished_fit(path, entry["key"]) or {})} if entry["state"] == "pending" else entry
        for entry in record["fits"]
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
        raise InputError(f"{file} is missing or damaged: {error}") from None


def gather(path: Path, fits: list[Record], name: str) -> pd.DataFrame:
    """CELLS or PARAMETERS of the finished fits, one after another."""
    parts = [read_parquet(fit_folder(path, fit["key"]) / name) for fit in fits if fit["state"] == "done"]
    if not parts:
        return pd.DataFrame(columns=list(_COLUMNS[name]))
    return pa.concat_tables(parts, promote_options="permissive").to_pandas()


def write_tables(path: Path, fits: list[Record], *, simulated: bool) -> None:
    cells = gather(path, fits, CELLS)
    atomic.write_bytes(path / CELLS, parquet_bytes(cells))
    atomic.write_bytes(path / PARAMETERS, parquet_bytes(gather(path, fits, PARAMETERS)))
    estimates = cells[[*ESTIMATE_COLUMNS, "converged"]]
    with atomic.replacing(path / ESTIMATES) as draft:
        write_csv(estimates.assign(simulated=True) if simulated else estimates, draft)
