"""Excel and OpenDocument workbooks."""

import dataclasses
import io
import posixpath
import re
import zipfile
from xml.etree import ElementTree

import pandas as pd
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from sae_core.survey.files import limits
from sae_core.survey.files.layout import find_table
from sae_core.survey.files.raw import UNCALCULATED, RawTable, as_text
from sae_core.survey.findings import Findings
from sae_core.survey.vocabulary import is_known
from sae_core.survey.wording import did_you_mean, listed, quoted

_CELL = rb'<c r="([A-Z]+)(\d+)"'
_FORMULA = rb"(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)"
_ERROR = re.compile(_CELL + rb'[^>]* t="e"[^>]*>' + _FORMULA + rb"?<v>([^<]*)</v>")
_CALCULATION = re.compile(_CELL + rb"([^>]*)>" + _FORMULA + rb"(<v ?/>|<v>[^<]*</v>)?</c>")
_FAR_COLUMN = re.compile(rb'<c r="([A-Z]{2,3})\d+"[^>/]*>')
_LAST_VALUE = re.compile(_CELL + rb"[^>/]*>")


def read_workbook(data: bytes, sheet: str | None, findings: Findings) -> RawTable:
    """The named sheet, or else the one that looks most like a table."""
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = [entry for entry in book.sheets_metadata if entry.typ == SheetTypeEnum.WorkSheet]
    names = [entry.name for entry in sheets]
    if sheet is not None:
        candidates = [_named(str(sheet), names, findings)]
    else:
        candidates = [entry.name for entry in sheets if entry.visible == SheetVisibleEnum.Visible] or names
    grids = {name: _grid(book, name, *_markup(data, name), findings) for name in candidates}
    likeness = {name: _likeness(rows) for name, rows in grids.items()}
    chosen = max(likeness, key=likeness.__getitem__)
    if rivals := [name for name in grids if name != chosen and likeness[name] == likeness[chosen]]:
        findings.warn(
            f"sheet {quoted(chosen)} was read, but there is also a table on {listed(map(quoted, rivals))}. "
            "Choose the sheet (--sheet)."
        )
    if len(names) > 1:
        findings.note(f"Read sheet {quoted(chosen)}, of {listed(map(quoted, names))}.")
    rows = pd.RangeIndex(1, len(grids[chosen]) + 1)
    cells, typed = (table.set_axis(rows) for table in as_text(pd.DataFrame(grids[chosen], dtype=object)))
    return dataclasses.replace(find_table(cells, findings, typed=typed), sheets=tuple(names))


def _named(sheet: str, names: list[str], findings: Findings) -> str:
    by_number = {str(number): name for number, name in enumerate(names, start=1)}
    found = (by_number | {name.strip().casefold(): name for name in names}).get(sheet.strip().casefold())
    if found is None:
        raise findings.error(f"there is no sheet {quoted(sheet)}. {did_you_mean(sheet, names)}")
    return found


def _likeness(rows: list[list]) -> tuple[int, bool]:
    """The familiar column names in a sheet's best row, and whether it has rows of numbers."""
    top = rows[:100]
    known = max((sum(isinstance(cell, str) and is_known(cell) for cell in row) for row in top), default=0)
    numbers = sum(sum(isinstance(cell, float | int) for cell in row) >= 2 for row in top)
    return min(known, 3) if known > 1 else 0, numbers >= 3


def _grid(book: CalamineWorkbook, name: str, xml: bytes, is_stale: bool, findings: Findings) -> list[list]:
    _check_extent(xml, findings)
    sheet = book.get_sheet_by_name(name)
    limits.check_shape(sheet.total_height + 1, sheet.total_width + 1, findings)
    rows: list[list] = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        # A label merged down over several rows belongs to each of them.
        if top < len(rows) and left < len(rows[top]) and _has_number(rows[top]):
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]

    # Calamine gives a blank for these, which would pass for an unsampled cell.
    unreadable = _ERROR.findall(xml) if b't="e"' in xml else []
    formulas = _CALCULATION.findall(xml) if b"<f" in xml else []
    # XlsxWriter stores 0 for every formula, and leaves the spreadsheet to calculate them on opening.
    is_stale &= all(value == b"<v>0</v>" for *_, value in formulas)
    for letters, number, kind, value in formulas:
        if is_stale or not value or (value in (b"<v/>", b"<v />", b"<v></v>") and b'"str"' not in kind):
            unreadable.append((letters, number, UNCALCULATED.format((letters + number).decode()).encode()))
    for letters, number, text in unreadable:
        down, across = int(number) - 1, _column_number(letters) - 1
        if down < len(rows) and across < len(rows[down]):
            rows[down][across] = text.decode(errors="replace")
    return rows


def _has_number(row: list) -> bool:
    return any(isinstance(cell, float | int) for cell in row)


def _check_extent(xml: bytes, findings: Findings) -> None:
    """Calamine holds a sheet as a full rectangle, so one stray value far away could exhaust the memory."""
    columns = max(map(_column_number, set(_FAR_COLUMN.findall(xml))), default=0)
    if columns:
        last = xml.rfind(b'<c r="', 0, max(xml.rfind(b"</v>"), xml.rfind(b"</is>")))
        cell = _LAST_VALUE.match(xml, max(last, 0))
        limits.check_shape(int(cell[2]) if cell else 0, columns, findings)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _markup(data: bytes, name: str) -> tuple[bytes, bool]:
    """A sheet of an .xlsx file, and whether its formulas are yet to be calculated. Other kinds give none."""
    if not data.startswith(b"PK"):
        return b"", False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        try:
            book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
            links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
            sheet = next(entry for entry in book.iterfind(".//{*}sheet") if entry.get("name") == name)
            link = next(value for attribute, value in sheet.items() if attribute.endswith("}id"))
            target = next(entry.attrib["Target"] for entry in links if entry.get("Id") == link)
            xml = archive.read(posixpath.join("xl", target).lstrip("/"))
        except (KeyError, StopIteration):
            return b"", False
    if prefix := re.search(rb"<(\w+:)worksheet", xml[:500]):
        xml = xml.replace(b"<" + prefix[1], b"<").replace(b"</" + prefix[1], b"</")
    return xml, any(one.get("fullCalcOnLoad") in ("1", "true") for one in book.iterfind(".//{*}calcPr"))
