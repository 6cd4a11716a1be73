"""A table as text, before any column has a meaning. Every format is brought to this one shape."""

import dataclasses
import datetime
import decimal
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa

_EXACT_INTEGERS = 2.0**53
_FRACTIONAL = (float, np.floating, decimal.Decimal)


@dataclass(frozen=True, eq=False)
class RawTable:
    cells: pd.DataFrame
    """Text, "" where blank, under distinct column names. The index is the row's number in the file."""
    typed: pd.DataFrame | None = None
    """Which cells the file stored as numbers, so that their decimal mark is not in doubt."""
    delimiter: str = ""
    descriptions: Mapping[str, str] = field(default_factory=dict)
    """What a second header row, or a variable label, says of each column."""
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For a coded column of a Stata or SPSS file, the label of each code. `cells` holds the codes."""
    units: Mapping[str, str] = field(default_factory=dict)
    """The unit of a column that was spread from rows, as those rows stated it."""
    joined: Mapping[str, str] = field(default_factory=dict)
    """For a column that came from another table, that table's name."""
    titles: tuple[str, ...] = ()
    """The lines above the header."""
    sheets: tuple[str, ...] = ()
    name: str = "table"
    sha256: str = ""
    example: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def text(self, column: str) -> pd.Series:
        """A column as a person would read it: by its labels, if every code has one."""
        cells, labels = self.cells[column], self.labels.get(column)
        if labels and (cells.isin(labels) | (cells == "")).all():
            return cells.map({"": "", **labels}).astype("str")
        return cells

    def rows(self, kept: pd.Series) -> "RawTable":
        typed = None if self.typed is None else self.typed[kept]
        return dataclasses.replace(self, cells=self.cells[kept], typed=typed)


def from_frame(frame: pd.DataFrame, first: int = 1) -> RawTable:
    """A typed table. Its rows are numbered from `first`, and a named index counts as columns."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    headers = (" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns)
    names = distinct_names(headers)
    cells, typed = as_text(frame)
    rows = pd.RangeIndex(first, len(frame) + first)
    cells, typed = (table.set_axis(names, axis=1).set_axis(rows) for table in (cells, typed))
    filled = (cells != "").any(axis=1)
    return RawTable(cells[filled], typed[filled])


def as_text(frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each cell as text that loses no digit, and whether it was a number."""
    columns = [_column(frame.iloc[:, position]) for position in range(frame.shape[1])]
    return (
        pd.DataFrame({position: text.array for position, (text, _) in enumerate(columns)}),
        pd.DataFrame({position: typed for position, (_, typed) in enumerate(columns)}),
    )


def distinct_names(headers: Iterable[str]) -> list[str]:
    """Headers with their spacing tidied. A blank or repeated one is named by its position."""
    names: dict[str, None] = {}
    for position, header in enumerate(headers, start=1):
        name = " ".join(header.replace("\ufeff", "").split())
        while not name or name in names:
            name = f"{name} [column {position}]".strip()
        names[name] = None
    return list(names)


def _column(values: pd.Series) -> tuple[pd.Series, np.ndarray]:
    if isinstance(values.dtype, pd.StringDtype):
        return values.astype("str").fillna(""), np.zeros(len(values), bool)
    if values.dtype.kind in "iuf":
        return _number_text(values), np.ones(len(values), bool)
    if values.dtype.kind == "M" or isinstance(values.dtype, pd.CategoricalDtype | pd.PeriodDtype):
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        text, typed = _column(pd.Series(list(distinct), dtype=object))
        return text.take(codes), typed[codes]
    cells = values.to_numpy(object)
    typed = np.fromiter((isinstance(cell, _FRACTIONAL) for cell in cells), bool, len(cells))
    texts = np.empty(len(cells), object)
    texts[typed] = _number_text(pd.Series(cells[typed], dtype=float)).to_numpy(object)
    texts[~typed] = [cell if type(cell) is str else _cell_text(cell) for cell in cells[~typed]]
    return pd.Series(texts, dtype="str"), typed


def _number_text(values: pd.Series) -> pd.Series:
    numbers = pa.array(values, from_pandas=True)
    if pa.types.is_floating(numbers.type):
        plain = values.to_numpy(float, na_value=np.nan)
        # A long code stored as a float would otherwise be written with an exponent.
        whole = (plain == np.floor(plain)) & (np.abs(plain) < _EXACT_INTEGERS)
        integers = pa.array(np.where(whole, plain, 0).astype(np.int64)).cast(pa.string())
        return _series(integers).where(whole, _series(numbers.cast(pa.string())))
    return _series(numbers.cast(pa.string()))


def _series(text: pa.Array) -> pd.Series:
    return pd.Series(text.fill_null(""), dtype="str")


def _cell_text(cell: object) -> str:
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, datetime.date):
        return cell.isoformat()[:10]
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
