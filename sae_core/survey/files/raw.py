"""A table as text, before any column has a meaning. Every format is brought to this one shape."""

import dataclasses
import datetime
import decimal
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from sae_core.survey.findings import Findings
from sae_core.survey.notation.headers import MEASURE_COLUMNS
from sae_core.survey.notation.numbers import NumberText
from sae_core.survey.vocabulary import NOT_A_VALUE, key
from sae_core.survey.wording import did_you_mean, quoted, shortened

UNCALCULATED = "0 (uncalculated formula in {})"
"""Stands for a formula with no value. It begins as a number, so that its column is still given its role."""
_BY_COLUMN = ("descriptions", "labels", "units", "joined")
_SAMPLE = 20_000
_EXACT_INTEGERS = 2.0**53
_FRACTIONAL = (float, np.floating, decimal.Decimal)


@dataclass(frozen=True, eq=False)
class RawTable:
    cells: pd.DataFrame
    """Text, "" where blank, under distinct column names. The index is the row's number in the file."""
    typed: Mapping[str, pd.Series] = field(default_factory=dict)
    """Which cells of a column the file stored as numbers, so that their decimal mark is not in doubt."""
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
    example: str = ""
    """The name of the bundled example that it is."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def text(self, column: str) -> pd.Series:
        """A column as a person would read it: by its labels, if every code has one."""
        cells, labels = self.cells[column], self.labels.get(column)
        if labels and (cells.isin(labels) | (cells == "")).all():
            return cells.map({"": "", **labels}).astype("str")
        return cells

    def texts(self, columns: Iterable[str]) -> pd.DataFrame:
        return pd.DataFrame({name: self.text(name) for name in columns})

    @cached_property
    def sample(self) -> pd.DataFrame:
        """Enough rows, from all through the table, to judge a column by."""
        return self.cells.iloc[:: max(1, len(self.cells) // _SAMPLE)]

    @cached_property
    def filled(self) -> dict[str, None]:
        """The columns that are not blank throughout."""
        return {name: None for name, cells in self.cells.items() if cells.iloc[0] or (cells != "").any()}

    def constant(self, column: str | None) -> str:
        """The one value that a column has; "" if it has several, or is None."""
        values = [] if column is None else self.text(column).unique()
        return values[0].strip() if len(values) == 1 else ""

    def about(self, column: str) -> str:
        """All that the file says of the estimate's column: its description, unit and name."""
        units = [self.constant(name) for name in self.cells if key(name) in MEASURE_COLUMNS]
        return " ; ".join(
            filter(None, [self.descriptions.get(column), self.units.get(column), *units, column])
        )

    def numbers(self, column: str, missing: Collection[str] = ()) -> NumberText:
        """A code whose label says that it is no value is missing too."""
        codes = [code for code, label in self.labels.get(column, {}).items() if NOT_A_VALUE.search(label)]
        return NumberText(self.cells[column], self._is_typed(column), [*missing, *codes])

    def glimpse(self, column: str) -> str:
        """A few of a column's values, to put beside a question about it."""
        values = [one.strip() for one in self.text(column).head(1000).unique() if one.strip()]
        return ", ".join(shortened(one, 25) for one in values[:3]) + (", …" if values[3:] else "")

    def column(self, name: str, purpose: str, findings: Findings) -> str:
        """As `find_column`, but a name that is not there is refused, and gives ""."""
        if (column := find_column(name, self)) is None:
            hint = did_you_mean(name, self.cells.columns)
            findings.refuse(f"there is no column {quoted(name)} {purpose}. {hint}")
        return column or ""

    def rows(self, kept: pd.Series) -> "RawTable":
        return dataclasses.replace(self, cells=self.cells[kept])

    def without(self, columns: Iterable[str]) -> "RawTable":
        return dataclasses.replace(self, cells=self.cells.drop(columns=list(columns), errors="ignore"))

    def taken(self, names: Mapping[str, str], positions: np.ndarray, index: pd.Index) -> "RawTable":
        """The columns that `names` renames, new to old, at these positions. Position −1 is a blank."""

        def take(values: pd.Series, blank: str | bool) -> pd.Series:
            return pd.Series(values.array.take(positions, allow_fill=True, fill_value=blank), index)

        changes: dict = {
            fact: {new: getattr(self, fact)[old] for new, old in names.items() if old in getattr(self, fact)}
            for fact in _BY_COLUMN
        }
        cells = pd.DataFrame({new: take(self.cells[old], "") for new, old in names.items()}, index)
        typed = {new: take(self._is_typed(old), False) for new, old in names.items() if old in self.typed}
        return dataclasses.replace(self, cells=cells, typed=typed, **changes)

    def beside(self, *others: "RawTable") -> "RawTable":
        """With the columns of other tables that have the same rows."""
        changes: dict = {
            fact: {name: said for one in (self, *others) for name, said in getattr(one, fact).items()}
            for fact in ("typed", *_BY_COLUMN)
        }
        cells = pd.concat([one.cells for one in (self, *others)], axis=1)
        return dataclasses.replace(self, cells=cells, **changes)

    def above(self, *others: "RawTable") -> "RawTable":
        """With the rows of other tables. A column that one lacks is blank there."""
        parts = (self, *others)
        names = {name for one in parts for name in one.typed}
        typed = {name: pd.concat(one._is_typed(name) for one in parts) for name in names}
        return dataclasses.replace(self, cells=pd.concat(one.cells for one in parts).fillna(""), typed=typed)

    def _is_typed(self, column: str) -> pd.Series:
        index = self.cells.index
        return self.typed[column].reindex(index) if column in self.typed else pd.Series(False, index)


def find_column(name: str, table: RawTable) -> str | None:
    """The column that a user means: by its exact name, else in any case and spacing, else by description."""
    if name in table.cells:
        return name
    for names in ({column: column for column in table.cells}, table.descriptions):
        found = [column for column, text in names.items() if key(name) and key(text) == key(name)]
        if len(found) == 1:
            return found[0]
    return None


def findings_on(table: RawTable) -> Findings:
    """Findings that start with what loading the file had to say."""
    return Findings(table.name, table.notes, table.warnings)


def from_frame(frame: pd.DataFrame, first: int = 1) -> RawTable:
    """A typed table. Its rows are numbered from `first`, and a named index counts as columns."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    headers = (" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns)
    names = distinct_names(headers)
    cells, typed = as_text(frame)
    rows = pd.RangeIndex(first, len(frame) + first)
    cells, typed = (table.set_axis(names, axis=1).set_axis(rows) for table in (cells, typed))
    return RawTable(cells[(cells != "").any(axis=1)], {name: typed[name] for name in names})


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
