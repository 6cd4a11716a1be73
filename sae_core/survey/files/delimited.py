"""Tables in text: CSV and its relatives, and JSON."""

import csv
import dataclasses
import io
import itertools
import json
import re
from collections import Counter
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from sae_core.survey.files import limits
from sae_core.survey.files.decoding import to_utf8
from sae_core.survey.files.layout import find_table
from sae_core.survey.files.raw import RawTable, from_frame
from sae_core.survey.findings import Findings
from sae_core.survey.vocabulary import is_known

if TYPE_CHECKING:
    from _csv import Reader

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_DECLARED = re.compile(rb'"?sep=([\t;|,])"?[\r\n]', re.IGNORECASE)
_ROWS_SNIFFED = 100
_ROWS_AT_A_TIME = 500
_LARGE_BYTES = 1_000_000
_UNCLOSED = "a quotation mark opens here and is not closed, so the rows after it run together."


def read_delimited(data: bytes, encoding: str | None, findings: Findings) -> RawTable:
    data = to_utf8(data, encoding, findings)
    if data.lstrip()[:1] == b"<" and re.search(rb"<(!doctype|html|\?xml|table)", data[:500], re.IGNORECASE):
        raise findings.error("this is a web page or XML, not a table. Save it as CSV or .xlsx.")
    if re.match(rb'\s*(\[\s*[\[{]|\{\s*")', data):
        return _read_json(data, findings)
    limits.check_shape(max(data.count(b"\n"), data.count(b"\r")), 1, findings)
    declared = _DECLARED.match(data)
    delimiter = declared[1].decode() if declared else _delimiter(data)
    if delimiter != ",":
        findings.note(f"Values are separated by {_DELIMITERS[delimiter]}.")
    grid, lengths = _regular_grid(data, delimiter, findings) or _grid(data, delimiter, findings)
    if _has_row_names(grid, lengths, quotes=data.startswith(b'"') or delimiter in " \t"):
        grid.iloc[0] = ["row names", *grid.iloc[0, :-1]]
        lengths.iloc[0] += 1
        findings.note(
            'Each row starts with a name that has no header, as R writes them. It is called "row names".'
        )
    return dataclasses.replace(find_table(grid, findings, lengths=lengths), delimiter=delimiter)


def _read_json(data: bytes, findings: Findings) -> RawTable:
    """Rows under a header, as the Census API gives them, or an object for each row."""
    text = data.decode()
    try:
        try:
            rows = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            rows = [json.loads(line) for line in text.splitlines() if line.strip()]
    except (ValueError, RecursionError) as error:
        raise findings.error(f"this JSON cannot be read ({error}). It may have been cut short.") from None
    if isinstance(rows, dict):
        lists = [value for value in rows.values() if isinstance(value, list) and value]
        is_columns = len(lists) == len(rows) > 1 and len(set(map(len, lists))) == 1
        if is_columns:
            rows = [list(rows), *map(list, zip(*lists, strict=True))]
        else:
            rows = lists[0] if len(lists) == 1 else []
    first = 2
    if rows and all(isinstance(row, dict) for row in rows):
        names = list({name: None for row in rows for name in row})
        limits.check_shape(len(rows), len(names), findings)
        rows, first = [names, *([row.get(name) for name in names] for row in rows)], 1
    regular = len(rows) > 1 and all(isinstance(row, list) and len(row) == len(rows[0]) for row in rows)
    if not regular or any(isinstance(cell, list | dict) for cell in (*rows[0], *rows[1])):
        raise findings.error(
            "this JSON is not a table. It must be a list of equal rows under a header, as the Census API "
            "gives, or a list of objects. Or download the table as CSV."
        )
    limits.check_shape(len(rows), len(rows[0]), findings)
    table = from_frame(pd.DataFrame(rows[1:], columns=list(map(str, rows[0])), dtype=object), first)
    # The Census API quotes its numbers, and they have a decimal point.
    return dataclasses.replace(table, delimiter=",")


def _delimiter(data: bytes) -> str:
    """Spaces are the last resort, since names and titles hold them too."""
    fits = {delimiter: _fit(data, delimiter) for delimiter in _DELIMITERS}
    spaces = fits.pop(" ")
    best = max(fits, key=fits.__getitem__)
    return " " if not fits[best][0] and spaces[1] > 1.5 * fits[best][1] and spaces[1] >= 6 else best


def _has_row_names(grid: pd.DataFrame, lengths: pd.Series, *, quotes: bool) -> bool:
    """R's write.table gives every row one value more than the header. So would an unquoted 15,300."""
    rows = lengths.iloc[1:][lambda length: length > 0]
    if rows.empty or lengths.iloc[0] != grid.shape[1] - 1 or (rows != grid.shape[1]).any():
        return False
    first, last = grid.loc[rows.index, 0], grid.loc[rows.index].iloc[:, -1]
    numbered = first.head(3).tolist() == ["1", "2", "3"]
    return bool((quotes or numbered) and lengths.iloc[0] > 2 and (last != "").any() and first.is_unique)


def _records(data: bytes, delimiter: str) -> "Reader":
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _fit(data: bytes, delimiter: str) -> tuple[int, int]:
    """How well a delimiter suits: the column names it brings out, then the rows it splits alike."""
    rows = []
    try:
        for row in itertools.islice(_records(data, delimiter), _ROWS_SNIFFED):
            if len(row) > 1:
                rows.append(row)
    except csv.Error:
        pass  # reported, with its row, if this delimiter is chosen
    known = max((sum(map(is_known, row[:50])) for row in rows), default=0)
    widths = Counter(map(len, rows))
    alike = max((count * min(width, 4) for width, count in widths.items()), default=0)
    return known if known > 1 else 0, alike or int(delimiter == ",")


def _regular_grid(data: bytes, delimiter: str, findings: Findings) -> tuple[pd.DataFrame, pd.Series] | None:
    """As `_grid`, but several times faster. None unless each line is one row, all of the same length."""
    lines = data.count(b"\n") + (not data.endswith(b"\n"))
    if (
        len(data) < _LARGE_BYTES
        or data.count(b"\r") != data.count(b"\r\n")
        or b' "' in data
        or delimiter == " "
    ):
        return None
    try:
        names = [str(position) for position in range(len(next(_records(data, delimiter))))]
        limits.check_shape(lines, len(names), findings)
        table = pyarrow.csv.read_csv(
            io.BytesIO(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except (pa.ArrowInvalid, csv.Error):
        return None
    if len(table) != lines:
        return None
    index = pd.RangeIndex(1, lines + 1)
    columns = {int(name): pd.Series(table[name].combine_chunks(), index, dtype="str") for name in names}
    return pd.DataFrame(columns), pd.Series(len(names), index)


def _grid(data: bytes, delimiter: str, findings: Findings) -> tuple[pd.DataFrame, pd.Series]:
    """The cells, and how many each row really had: a parser that pads rows would hide a shifted one."""
    records = _records(data, delimiter)
    chunks, rows, width = [], 0, 0
    while True:
        chunk: list[list[str]] = []
        try:
            chunk.extend(itertools.islice(records, _ROWS_AT_A_TIME))
        except csv.Error:
            raise findings.error(_UNCLOSED, rows + len(chunk) + 1) from None
        if not chunk:
            break
        rows, width = rows + len(chunk), max(width, *map(len, chunk))
        limits.check_shape(rows, width, findings)
        chunks.append(pa.array(chunk, pa.large_list(pa.large_string())))
    if not width:
        raise findings.error("the file is empty.")

    table = pa.concat_arrays(chunks)
    values, starts = table.flatten(), table.offsets.to_numpy()
    index = pd.RangeIndex(1, rows + 1)
    lengths = pd.Series(np.diff(starts), index)
    if records.line_num > rows:
        _check_quotes(values, starts, delimiter, findings)
    columns = {
        position: pd.Series(
            values.take(pa.array(starts[:-1] + position, mask=lengths.to_numpy() <= position)).fill_null(""),
            index,
            dtype="str",
        )
        for position in range(width)
    }
    return pd.DataFrame(columns), lengths


def _check_quotes(values: pa.Array, starts: np.ndarray, delimiter: str, findings: Findings) -> None:
    """A value that holds a line break and a row's worth of delimiters has swallowed other rows."""
    broken = np.flatnonzero(pc.match_substring_regex(values, r"[\r\n]"))
    if len(broken):
        usual = max(int(np.median(np.diff(starts))), int(starts[1]), 3)
        delimiters = pc.count_substring(values.take(broken), delimiter).to_numpy()
        if len(swallowed := broken[delimiters >= usual - 1]):
            raise findings.error(_UNCLOSED, int(np.searchsorted(starts, swallowed[0], side="right")))
