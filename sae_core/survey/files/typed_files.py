"""Formats that name and type their columns: Parquet, Stata, SAS and SPSS."""

import dataclasses
import datetime
import io
import re
from collections.abc import Callable
from contextlib import suppress
from numbers import Real

import pandas as pd

from sae_core.periods import Frequency, Period
from sae_core.survey.files import limits
from sae_core.survey.files.decoding import decoder
from sae_core.survey.files.raw import RawTable, as_text, from_frame
from sae_core.survey.findings import Findings
from sae_core.survey.vocabulary import mapped

_Clock = tuple[datetime.datetime, str]
"""When a program starts counting time, and in what. Stata may have none, and count the periods themselves."""
_1960 = datetime.datetime(1960, 1, 1)
_DAYS, _SECONDS = (_1960, "days"), (_1960, "seconds")
_SPSS = datetime.datetime(1582, 10, 14), "seconds"
_TIME_FORMATS: dict[str, tuple[_Clock | None, Frequency | None]] = {
    r"%-?tm.*": (None, Frequency.MONTH),
    r"%-?tq.*": (None, Frequency.QUARTER),
    r"%-?th.*": (None, Frequency.HALF),
    r"%-?t?d.*": (_DAYS, None),
    r"%-?tc.*": ((_1960, "milliseconds"), None),
    r"MONYY|YYMON|(YYMM|MMYY)[CDNPS]?|NLDATEYM": (_DAYS, Frequency.MONTH),
    r"YYQR?[CDNPS]?|NLDATEYQ": (_DAYS, Frequency.QUARTER),
    r"YEAR": (_DAYS, Frequency.YEAR),
    r"(WORD|WEEK)DAT[EX]|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(E|B|IS)8601DA|NLDATE[LMSW]?|JULIAN": (_DAYS, None),
    r"DTMONYY": (_SECONDS, Frequency.MONTH),
    r"DTYYQC": (_SECONDS, Frequency.QUARTER),
    r"DTYEAR": (_SECONDS, Frequency.YEAR),
    r"DTDATE|DTWKDATX|DATEAMPM|MDYAMPM|(E|B|IS)8601D[NTXZ]|NLDATM[LMSW]?": (_SECONDS, None),
    r"MOYR": (_SPSS, Frequency.MONTH),
    r"QYR": (_SPSS, Frequency.QUARTER),
}
"""The display formats of Stata, SAS and SPSS, without their widths. With no frequency, a value is a date."""


def read_parquet(data: bytes, findings: Findings) -> RawTable:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(io.BytesIO(data))
    about = file.metadata
    limits.check_shape(about.num_rows, about.num_columns, findings)
    groups = (about.row_group(group) for group in range(about.num_row_groups))
    limits.check_unpacked(sum(group.total_byte_size for group in groups), findings)
    return from_frame(file.read().to_pandas())


def read_statistical(data: bytes, kind: str, encoding: str | None, findings: Findings) -> RawTable:
    """`kind` is dta, sas7bdat, xport or sav. Text that is not as the file declares is decoded as a CSV is."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    if encoding is None:
        with suppress(UnicodeDecodeError, pyreadstat.ReadstatError):
            return _table(read, data, None, findings)
    table = _table(read, data, "ISO-8859-1", findings)
    cells, labels = table.cells, table.labels
    texts = [*(text for name in cells for text in cells[name].unique()), *cells, *table.descriptions.values()]
    right = decoder([*texts, *(text for one in labels.values() for text in one.values())], encoding, findings)
    return RawTable(
        cells.apply(mapped, args=(right,)).rename(columns=right),
        {right(name): typed for name, typed in table.typed.items()},
        descriptions={right(name): right(text) for name, text in table.descriptions.items()},
        labels={right(name): {right(c): right(t) for c, t in one.items()} for name, one in labels.items()},
    )


def _table(read: Callable, data: bytes, encoding: str | None, findings: Findings) -> RawTable:
    _, about = read(io.BytesIO(data), metadataonly=True, encoding=encoding)
    limits.check_shape(about.number_rows or 0, about.number_columns, findings)
    frame, about = read(io.BytesIO(data), encoding=encoding)
    for name, display in about.original_variable_types.items():
        for pattern, (clock, frequency) in _TIME_FORMATS.items():
            if re.fullmatch(rf"({pattern})[\d.]*", display or "", re.IGNORECASE):
                periods = {one: _period(one, clock, frequency) for one in frame[name].dropna().unique()}
                frame[name] = frame[name].map(periods)
    labels = {
        name: dict(zip(as_text(pd.DataFrame(list(codes), dtype=object))[0][0], codes.values(), strict=True))
        for name, codes in about.variable_value_labels.items()
        if codes
    }
    descriptions = {name: label for name, label in about.column_names_to_labels.items() if label}
    return dataclasses.replace(from_frame(frame), descriptions=descriptions, labels=labels)


def _period(value: object, clock: _Clock | None, frequency: Frequency | None) -> str:
    """A stored date, or the label of a stored period. The library has already made dates of some formats."""
    if isinstance(value, Real) and clock:
        with suppress(OverflowError):
            value = clock[0] + datetime.timedelta(**{clock[1]: float(value)})
    elif isinstance(value, Real) and frequency:
        return Period(_1960.year, frequency=frequency).shifted(int(float(value))).label
    if not isinstance(value, datetime.date):
        return str(value)
    month = Period(value.year, value.month, Frequency.MONTH)
    return month.within(frequency).label if frequency else value.isoformat()[:10]
