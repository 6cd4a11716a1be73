"""Where the table is in a grid: its header, and the titles, blank rows and footnotes around it."""

import itertools
import re

import pandas as pd

from sae_core.survey.files.raw import RawTable, distinct_names
from sae_core.survey.findings import Findings
from sae_core.survey.vocabulary import CONTROLLED, MISSING, NOT_A_VALUE, is_known
from sae_core.survey.wording import counted, quoted

_ROWS_SEARCHED = 100
_NUMBER = re.compile(r"[-+−$€£]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?%?")
_FOOTNOTE = re.compile(
    r"(data )?(sources?|(foot)?notes?)\b\s*(:|$)|[*†‡#`]|\(?\w[)/] |\[\w\] ", re.IGNORECASE
)

Rows = dict[int, list[str]]


def find_table(
    grid: pd.DataFrame,
    findings: Findings,
    *,
    lengths: pd.Series | None = None,
    typed: pd.DataFrame | None = None,
) -> RawTable:
    """The table within a grid of text. Every row that is left out, unless blank, is reported.

    `lengths` is the number of values that each row of a delimited file had.
    """
    filled = pd.DataFrame({column: grid[column].str.strip() != "" for column in grid})
    grid = grid[filled.any(axis=1)]
    if grid.empty:
        raise findings.error("it has no values at all.")
    top = _rows(grid.head(_ROWS_SEARCHED))
    header = _header_row(top, findings)
    upper, lower = _header_rows(top, header)
    names = top[header] if upper == lower else _joined_names(top[upper], top[lower])
    if upper != lower:
        findings.note(f"Rows {upper} and {lower} were joined to make the header.")
    titles = {row: cells for row, cells in top.items() if row < upper}
    _report(findings, titles, "above the header")
    body = grid.loc[lower + 1 :]
    numeric = _numeric_columns(_rows(body.head(_ROWS_SEARCHED)))

    subheaders = _subheaders(_rows(body.head(3)), numeric)
    _report(findings, subheaders, "below the header, describing the columns")
    body = body.iloc[len(subheaders) :]
    body = body.iloc[: len(body) - _footnotes(_rows(body.tail(_ROWS_SEARCHED)), numeric, findings)]
    body = _without_repeats(body, top[header], findings)
    if body.empty:
        raise findings.error("there is a header, but no rows below it.", header)
    if lengths is not None:
        _check_lengths(filled.loc[body.index], lengths, names, int(lengths[[upper, lower]].max()), findings)

    distinct = distinct_names(names)
    used = {column: distinct[column] for column in grid if names[column] or filled[column][body.index].any()}
    described = next(iter(subheaders.values()), None)
    return RawTable(
        body[list(used)].rename(columns=used),
        {} if typed is None else {name: typed[column] for column, name in used.items()},
        descriptions={name: described[column] for column, name in used.items()} if described else {},
        titles=tuple(" ".join(filter(None, cells)) for cells in titles.values()),
    )


def _rows(grid: pd.DataFrame) -> Rows:
    cells = grid.to_numpy(object)
    return {int(row): [cell.strip() for cell in line] for row, line in zip(grid.index, cells, strict=True)}


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def _names_years(cells: list[str]) -> bool:
    """Whether a row's numbers are successive years, as in the header of a table with a column for each."""
    numbers = [cell for cell in cells if _is_number(cell)]
    years = [int(cell) for cell in numbers if re.fullmatch(r"(19|20)\d\d", cell, re.ASCII)]
    return len(years) == len(numbers) > 2 and all(abs(a - b) == 1 for a, b in itertools.pairwise(years))


def _header_row(top: Rows, findings: Findings) -> int:
    """The row with the most familiar names, or failing that the fullest one before the numbers start."""
    width = {row: sum(map(bool, cells)) for row, cells in top.items()}
    usual = sorted(width.values())[len(width) * 3 // 4]
    wide = [row for row in top if width[row] > usual / 2]
    known = {row: len({cell for cell in top[row] if is_known(cell)}) for row in top}
    numbered = {row for row in top if sum(map(_is_number, top[row])) >= 2 and not _names_years(top[row])}
    if familiar := [row for row in top if known[row] >= 3 and row not in numbered]:
        return max(familiar, key=known.__getitem__)
    data = next((row for row in wide if row in numbered), max(top) + 1)
    if above := [row for row in wide if row < data]:
        named = {row: sum(is_known(cell) or not _is_mark(cell) for cell in top[row]) for row in above}
        return max(above, key=lambda row: (named[row], known[row]))
    if not any(is_known(cell) and cell.casefold() not in MISSING for cell in top[data]):
        raise findings.error("the numbers start here, with no header above to name the columns.", data)
    return data


def _header_rows(top: Rows, header: int) -> tuple[int, int]:
    """The header with the row below or above, if that names columns which it leaves blank or repeats."""
    names = top[header]
    for other in (header + 1, header - 1):
        cells = top.get(other, [""] * len(names))
        has_figures = any(_is_number(cell) and not re.fullmatch(r"(19|20)\d\d", cell) for cell in cells)
        if has_figures or re.match(r"(?i)(table|figure) ", cells[0]):
            continue
        texts = [(cell, name) for cell, name in zip(cells, names, strict=True) if not _is_mark(cell)]
        fills = [cell for cell, name in texts if not name or (other < header and names.count(name) > 1)]
        # One text alone is a title, and a row that starts with a name may be an unsampled area.
        if any(map(is_known, fills)) or (fills and len(texts) > 1 and (other < header or not cells[0])):
            return min(header, other), max(header, other)
    return header, header


def _joined_names(upper: list[str], lower: list[str]) -> list[str]:
    """A name above a group of columns reaches over those that follow, if other groups have them too."""
    names, group = [], ""
    for above, below in zip(upper, lower, strict=True):
        group = above or (group if below and lower.count(below) > 1 else "")
        names.append(" ".join(dict.fromkeys(filter(None, [group, below]))))
    return names


def _numeric_columns(rows: Rows) -> list[int]:
    columns = enumerate(zip(*rows.values(), strict=True))
    given = {position: [cell for cell in cells if not _is_mark(cell)] for position, cells in columns}
    return [
        position for position, cells in given.items() if 2 * sum(map(_is_number, cells)) >= len(cells) > 0
    ]


def _is_mark(cell: str) -> bool:
    return cell.casefold() in MISSING or cell in CONTROLLED or bool(NOT_A_VALUE.match(cell))


def _subheaders(rows: Rows, numeric: list[int]) -> Rows:
    """Leading rows with no number, and with words where most other rows have numbers."""
    found = {}
    for row, cells in rows.items():
        worded = sum(not _is_mark(cells[position]) for position in numeric)
        only_there = worded == sum(map(bool, cells))
        ruled = not any(letter.isalnum() for cell in cells for letter in cell)
        # The same words in place of every figure, beside a name, are a publisher's mark for missing.
        is_cell = len({cells[position] for position in numeric}) == 1
        is_cell &= not (only_there or ruled or any(map(is_known, cells)))
        if (
            is_cell
            or any(map(_is_number, cells))
            or not (ruled or only_there or 2 * worded > max(len(numeric), 1))
        ):
            break
        found[row] = cells
    return found


def _footnotes(rows: Rows, numeric: list[int], findings: Findings) -> int:
    """How many of the last rows are notes, not data."""
    notes: Rows = {}
    doubtful = []
    for row, cells in reversed(rows.items()):
        given = [cell for cell in cells if cell]
        numbers = sum(_is_number(cells[one]) or bool(NOT_A_VALUE.match(cells[one])) for one in numeric)
        marked = bool(_FOOTNOTE.match(given[0]))
        prose = max(len(cell.split()) for cell in given) > 3 or given[0].endswith(":")
        sparse = len(given) <= max(2, len(cells) / 2)
        if not (
            len(given) == 1
            or (marked and ":" in given[0])
            or (not numbers and (marked or (prose and sparse)))
        ):
            break
        notes = {row: cells} | notes
        if not marked and not given[-1].endswith("."):
            doubtful.append(row)
    for row in reversed(doubtful):
        findings.warn(f"{_text(notes[row])} has no figures, and was left out as a footnote.", row)
    _report(findings, {row: cells for row, cells in notes.items() if row not in doubtful}, "below the table")
    return len(notes)


def _without_repeats(body: pd.DataFrame, header: list[str], findings: Findings) -> pd.DataFrame:
    """Files joined end to end repeat their header."""
    first = next(position for position, name in enumerate(header) if name)
    alike = _rows(body[body[first].str.strip() == header[first]])
    repeats = {row: cells for row, cells in alike.items() if cells == header}
    _report(findings, repeats, "repeating the header")
    return body.drop(index=list(repeats)) if repeats else body


def _check_lengths(
    filled: pd.DataFrame, lengths: pd.Series, header: list[str], length: int, findings: Findings
) -> None:
    """A row with too many or too few values has probably shifted, so that they sit under the wrong names."""
    lengths = lengths[filled.index]
    named = max(position for position, name in enumerate(header) if name) + 1
    usual = int(lengths.mode().iloc[0])
    beyond = filled.iloc[:, length:].any(axis=1)
    fits = (lengths == length) | ((lengths == usual) & (usual >= named))

    def say(row: int) -> str:
        advice = (
            "Put quotation marks round any value that holds the separator."
            if lengths[row] > length
            else "Keep a separator for each blank value."
        )
        return f"it has {counted(lengths[row], 'value')}, but the header has {length}. {advice}"

    findings.refuse_rows(beyond | ~fits, say)
    findings.stop_if_refused()


def _text(cells: list[str]) -> str:
    return quoted(", ".join(cell for cell in cells if cell))


def _report(findings: Findings, rows: Rows, where: str) -> None:
    if rows:
        first, cells = next(iter(rows.items()))
        which = f"Row {first}" if len(rows) == 1 else f"{len(rows)} rows from row {first}"
        findings.note(f"{which}, {where}, {'was' if len(rows) == 1 else 'were'} left out: {_text(cells)}.")
