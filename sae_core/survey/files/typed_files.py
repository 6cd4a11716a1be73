"""Formats that name and type their columns: Parquet, Stata, SAS and SPSS."""

import dataclasses
import datetime
import io
import re
from numbers import Real

import pandas as pd

from sae_core.periods import Frequency, Period
from sae_core.survey.files import limits
from sae_core.survey.files.raw import RawTable, as_text, from_frame
from sae_core.survey.findings import Findings

_Clock = tuple[datetime.datetime, str]
"""When a program starts counting time, and in what. Stata has none: it counts the periods themselves."""
_STATA_YEAR = 1960
_SAS_DATE = datetime.datetime(1960, 1, 1), "days"
_SAS_TIME = datetime.datetime(1960, 1, 1), "seconds"
_SPSS = datetime.datetime(1582, 10, 14), "seconds"
_PERIOD_FORMATS: dict[str, tuple[_Clock | None, Frequency]] = {
    r"%-?tm.*": (None, Frequency.MONTH),
    r"%-?tq.*": (None, Frequency.QUARTER),
    r"(MONYY|YYMON|(YYMM|MMYY)[CDNPS]?|NLDATEYM)[\d.]*": (_SAS_DATE, Frequency.MONTH),
    r"(YYQR?[CDNPS]?|NLDATEYQ)[\d.]*": (_SAS_DATE, Frequency.QUARTER),
    r"YEAR[\d.]*": (_SAS_DATE, Frequency.YEAR),
    r"DTMONYY[\d.]*": (_SAS_TIME, Frequency.MONTH),
    r"DTYYQC[\d.]*": (_SAS_TIME, Frequency.QUARTER),
    r"DTYEAR[\d.]*": (_SAS_TIME, Frequency.YEAR),
    r"MOYR[\d.]*": (_SPSS, Frequency.MONTH),
    r"QYR[\d.]*": (_SPSS, Frequency.QUARTER),
}


def read_parquet(data: bytes, findings: Findings) -> RawTable:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(io.BytesIO(data))
    about = file.metadata
    limits.check_shape(about.num_rows, about.num_columns, findings)
    groups = (about.row_group(group) for group in range(about.num_row_groups))
    limits.check_unpacked(sum(group.total_byte_size for group in groups), findings)
    return from_frame(file.read().to_pandas())


def read_statistical(data: bytes, kind: str, encoding: str | None, findings: Findings) -> RawTable:
    """`kind` is dta, sas7bdat, xport or sav."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    _, about = read(io.BytesIO(data), metadataonly=True, encoding=encoding)
    limits.check_shape(about.number_rows or 0, about.number_columns, findings)
    frame, about = read(io.BytesIO(data), encoding=encoding)
    for name, display in about.original_variable_types.items():
        for pattern, (clock, frequency) in _PERIOD_FORMATS.items():
            if re.fullmatch(pattern, display or "", re.IGNORECASE):
                periods = {one: _period(one, clock, frequency) for one in frame[name].dropna().unique()}
                frame[name] = frame[name].map(periods)
    labels = {
        name: dict(zip(as_text(pd.DataFrame(list(codes), dtype=object))[0][0], codes.values(), strict=True))
        for name, codes in about.variable_value_labels.items()
        if codes
    }
    descriptions = {name: label for name, label in about.column_names_to_labels.items() if label}
    return dataclasses.replace(from_frame(frame), descriptions=descriptions, labels=labels)


def _period(value: object, clock: _Clock | None, frequency: Frequency) -> str:
    """The label of a stored period. The library has already made dates of some formats."""
    if isinstance(value, Real):
        if clock is None:
            return Period(_STATA_YEAR, frequency=frequency).shifted(int(float(value))).label
        try:
            value = clock[0] + datetime.timedelta(**{clock[1]: float(value)})
        except OverflowError:
            return str(value)
    if not isinstance(value, datetime.date):
        return str(value)
    return Period(value.year, (value.month - 1) * frequency.per_year // 12 + 1, frequency).label
