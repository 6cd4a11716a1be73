"""Formats that name and type their columns: Parquet, Stata, SAS and SPSS."""

import dataclasses
import io

import pandas as pd

from sae_core.survey.files import limits
from sae_core.survey.files.raw import RawTable, from_frame
from sae_core.survey.findings import Findings

_STATA_EPOCH = 1960
_STATA_PERIODS = {"tm": ("M", 12), "tq": ("Q", 4)}


def read_parquet(data: bytes, findings: Findings) -> RawTable:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(io.BytesIO(data))
    about = file.metadata
    limits.check_shape(about.num_rows, about.num_columns, findings)
    groups = (about.row_group(group) for group in range(about.num_row_groups))
    limits.check_unpacked(sum(group.total_byte_size for group in groups), findings)
    return from_frame(file.read().to_pandas())


def read_statistical(data: bytes, kind: str, encoding: str | None, findings: Findings) -> RawTable:
    """`kind` is dta, sas7bdat, xport or sav. A coded variable gives its labels, if every code has one."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    _, about = read(io.BytesIO(data), metadataonly=True, encoding=encoding)
    limits.check_shape(about.number_rows or 0, about.number_columns, findings)
    frame, about = read(io.BytesIO(data), encoding=encoding)
    for name, labels in about.variable_value_labels.items():
        given = frame[name].dropna()
        if given.isin(labels).all():
            frame[name] = frame[name].map(labels)
    for name, display in about.original_variable_types.items():
        period = _STATA_PERIODS.get((display or "").lstrip("%-")[:2])
        if kind == "dta" and period:
            frame[name] = _stata_periods(frame[name], *period)
    descriptions = {name: label for name, label in about.column_names_to_labels.items() if label}
    return dataclasses.replace(from_frame(frame), descriptions=descriptions)


def _stata_periods(counts: pd.Series, letter: str, per_year: int) -> pd.Series:
    """Stata counts months and quarters from the start of 1960."""
    return counts.map(
        {
            count: f"{_STATA_EPOCH + int(count) // per_year}{letter}{int(count) % per_year + 1}"
            for count in counts.dropna().unique()
        }
    )
