"""A path, bytes, a DataFrame or an example's name, as a table of text. The content decides the format."""

import dataclasses
import gzip
import hashlib
import io
import os
import zipfile
from pathlib import Path, PurePosixPath
from typing import IO, TypeAlias

import pandas as pd

from sae_core.errors import InputError
from sae_core.paths import DATA_DIR
from sae_core.survey.files import limits
from sae_core.survey.files.delimited import read_delimited
from sae_core.survey.files.poverty import poverty_sample
from sae_core.survey.files.raw import RawTable, from_frame
from sae_core.survey.files.typed_files import read_parquet, read_statistical
from sae_core.survey.files.workbook import read_workbook
from sae_core.survey.findings import Findings
from sae_core.survey.options import ReadOptions
from sae_core.survey.wording import listed, quoted

Source: TypeAlias = str | os.PathLike[str] | bytes | IO[bytes] | IO[str] | pd.DataFrame

EXTENSIONS = (
    "csv", "tsv", "txt", "xlsx", "xlsm", "xlsb", "xls", "ods", "parquet", "dta", "sas7bdat", "xpt", "sav",
    "json", "gz", "zip",
)  # fmt: skip
_SIGNATURES = {
    "workbook": (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
    "parquet": (b"PAR1",),
    "dta": (b"<stata_dta>", *(bytes([release, order, 1]) for release in range(104, 116) for order in (1, 2))),
    "sas7bdat": (bytes(12) + b"\xc2\xea\x81\x60",),
    "xport": (b"HEADER RECORD*******LIB",),
    "sav": (b"$FL2", b"$FL3"),
}
_FORMAT_NAMES = {"parquet": "Parquet", "dta": "Stata", "sas7bdat": "SAS", "xport": "SAS", "sav": "SPSS"}
EXAMPLES = {
    "jolts": "Simulated job openings in 50 states and the District of Columbia, by industry, 2014 to 2018.",
    "jolts-items": "Simulated openings, hires and separations by state, in two industries, 2016 to 2018.",
    "one-month": "One simulated month of one industry. Also the template for a table of your own.",
    "poverty": (
        "Real poverty rates of the states in 2009, measured by a simulated sample of 3,000 people. "
        "Source: US Census Bureau (public domain), by way of statsmodels."
    ),
}
EXAMPLE_LABELS = {
    **{name: {"indicator": "Job openings", "size": "employment"} for name in ("jolts", "one-month")},
    "jolts-items": {"size": "employment"},
    "poverty": {"indicator": "People in poverty", "size": "population"},
}
_FILES = {"jolts": "jolts.csv.gz", "jolts-items": "jolts-items.csv.gz", "one-month": "one-month.csv"}


def load_table(source: Source, options: ReadOptions, name: str | None = None) -> RawTable:
    """Of the options, only the sheet and the encoding matter here."""
    example = isinstance(source, str) and source in EXAMPLES and not Path(source).is_file()
    findings = Findings(name or name_of(source))
    if isinstance(source, pd.DataFrame):
        limits.check_shape(len(source), len(source.columns), findings)
        table = from_frame(source)
        hashes = pd.util.hash_pandas_object(table.cells, index=False) if table.cells.size else pd.Series()
        data = "\n".join(table.cells.columns).encode() + hashes.to_numpy("<u8").tobytes()
    else:
        data = contents_of(_example(str(source)) if example else source, findings)
        table = _parse(data, options, findings)
    if table.cells.empty:
        raise findings.error("it has no rows.")
    return dataclasses.replace(
        table,
        name=findings.source,
        sha256=hashlib.sha256(data).hexdigest(),
        example=str(source) if example else "",
        notes=tuple(findings.notes),
        warnings=tuple(findings.warnings),
    )


def name_of(source: Source) -> str:
    if isinstance(source, pd.DataFrame):
        return "table"
    path = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    name = (Path(path).name or str(path)) if isinstance(path, str | os.PathLike) else "upload"
    return name.encode(errors="replace").decode()


def contents_of(source: Source, findings: Findings) -> bytes:
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        try:
            if path.is_dir():
                raise InputError(f"{source}: this is a folder, but a file is needed.")
            limits.check_file(path.stat().st_size, findings)
            with path.open("rb") as file:
                data = file.read(limits.FILE_BYTES + 1)
        except FileNotFoundError:
            raise InputError(
                f"{source}: there is no such file, and the examples are {listed(EXAMPLES)}."
            ) from None
        except OSError as error:
            raise InputError(f"{source}: the file cannot be opened ({error.strerror}).") from error
    elif isinstance(source, bytes):
        data = source
    elif hasattr(source, "read"):
        content = source.getvalue() if hasattr(source, "getvalue") else source.read()
        data = content.encode() if isinstance(content, str) else content
    else:
        raise InputError(f"source is a {type(source).__name__}, but must be a path, bytes or a DataFrame.")
    limits.check_file(len(data), findings)
    return data


def _parse(data: bytes, options: ReadOptions, findings: Findings) -> RawTable:
    kind = "compressed"
    try:
        data = _unpacked(data, findings)
        kind = next((kind for kind, starts in _SIGNATURES.items() if data.startswith(starts)), "text")
        if kind == "workbook":
            return read_workbook(data, options.sheet, findings)
        if kind == "parquet":
            return read_parquet(data, findings)
        if kind != "text":
            return read_statistical(data, kind, options.encoding, findings)
    except InputError:
        raise
    except Exception as error:  # Each library has errors of its own for a damaged file.
        raise findings.error(
            f"this {_FORMAT_NAMES.get(kind, kind)} file cannot be read: {quoted(error)}. "
            "It may be damaged, cut short or locked with a password."
        ) from error
    return read_delimited(data, options.encoding, findings)


def _unpacked(data: bytes, findings: Findings) -> bytes:
    """The file within a .gz or .zip. A workbook is a zip archive too, and stays packed."""
    if data.startswith(b"\x1f\x8b"):
        with gzip.open(io.BytesIO(data)) as file:
            size = 0
            while block := file.read(1 << 24):
                size += len(block)
                limits.check_unpacked(size, findings)
        data = gzip.decompress(data)
    for _ in range(2):  # an archive, then the workbook that it may hold
        if not data.startswith(b"PK\x03\x04"):
            break
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            limits.check_unpacked(sum(member.file_size for member in archive.infolist()), findings)
            if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                break
            data = archive.read(_table_within(archive.namelist(), findings))
    return data


def _table_within(members: list[str], findings: Findings) -> str:
    tables = [
        member
        for member in members
        if PurePosixPath(member).suffix[1:].lower() in EXTENSIONS and not member.startswith("__MACOSX")
    ]
    # data.census.gov and Statistics Canada pack a table with files that describe it.
    tables = [member for member in tables if member.endswith("-Data.csv")] or tables
    tables = [member for member in tables if "metadata" not in member.lower()] or tables
    if len(tables) != 1:
        holds = listed(map(quoted, tables)) or "none"
        raise findings.error(f"an archive must hold one table, but this holds {holds}. Unpack it first.")
    findings.note(f"Read {quoted(tables[0])} from the archive.")
    return tables[0]


def example_path(name: str) -> Path:
    return DATA_DIR / "examples" / _FILES[name]


def _example(name: str) -> Path | IO[str]:
    return example_path(name) if name in _FILES else io.StringIO(poverty_sample().to_csv(index=False))


def example_table(name: str) -> pd.DataFrame:
    """An example as it is handed out, with a column that keeps it marked as simulated when read again."""
    if name not in EXAMPLES:
        raise InputError(f"There is no example {quoted(name)}. The examples are {listed(EXAMPLES)}.")
    table = pd.read_csv(_example(name), dtype_backend="numpy_nullable")
    return table.assign(simulated="yes")
