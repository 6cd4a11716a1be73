"""The columns of a table by role, as labels, periods and numbers, with every bad value reported."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from sae_core.areas import level_column
from sae_core.survey.files.raw import UNCALCULATED, RawTable
from sae_core.survey.files.writing import unguard
from sae_core.survey.findings import Findings
from sae_core.survey.notation.dates import read_periods
from sae_core.survey.notation.headers import is_code
from sae_core.survey.notation.numbers import NumberText, decimal_mark, holds_numbers
from sae_core.survey.options import ReadOptions
from sae_core.survey.roles.assigning import Roles
from sae_core.survey.vocabulary import key, loosely, tidy
from sae_core.survey.wording import listed, quoted, shortened

_JOINS = {"domain": ", "}
_FORMULA = "^" + re.escape(UNCALCULATED).replace(r"\{\}", r"(\w+)")


class Fields:
    """A field is a role, or any other name that `add` has tied to a column."""

    def __init__(self, table: RawTable, roles: Roles, options: ReadOptions, findings: Findings) -> None:
        self.table, self.roles, self.options, self.findings = table, roles, options, findings
        self.columns = {role: names for role, names in roles.columns.items() if names}
        self.levels = {level: level_column(level) for level in roles.levels}
        """The field of each level that the user named, from the smallest up."""
        self.columns |= {field: (level,) for level, field in self.levels.items()}
        self.unused = roles.free(table.cells.columns)
        self._texts: dict[str, NumberText] = {}
        self._refused: dict[str, pd.Series] = {}
        self.mark = "point"
        self._check_formulas([name for names in self.columns.values() for name in names])

    def __contains__(self, field: str) -> bool:
        return field in self.columns

    @cached_property
    def unused_labels(self) -> list[str]:
        """The unused columns that hold words or codes."""
        sample = self.table.sample
        return [name for name in self.unused[:400] if is_code(name) or not holds_numbers(sample[name])]

    @property
    def header(self) -> str:
        return self.table.about(self.columns["estimate"][0])

    def narrowed(self, rows: pd.Series) -> "Fields":
        table = self.table if rows.all() else self.table.rows(rows)
        return Fields(table, self.roles, self.options, self.findings)

    def add(self, field: str, column: str) -> None:
        self.columns[field] = (column,)

    def title(self, field: str) -> str:
        """How a message names a field: by its role, and by the file's name for it where that differs."""
        names, role = self.columns.get(field, ()), field.removeprefix("predictor:")
        if [key(name) for name in names] in ([], [key(role)]):
            return shortened(role)
        source = f" of {self.table.joined[names[0]]}" if names[0] in self.table.joined else ""
        return f"{shortened(role)} (column {listed(map(quoted, names))}{source})"

    def text(self, field: str) -> pd.Series:
        """The cells as written; blank if the table lacks the field. Several columns are joined."""
        if field not in self:
            return pd.Series("", self.table.cells.index, dtype="str")
        first, *others = map(self.table.text, self.columns[field])
        for other in others:
            first, other = first.str.strip(), other.str.strip()
            first = (first + _JOINS.get(field, " / ") + other).where(
                (first != "") & (other != ""), first + other
            )
        return first

    def labels(self, field: str) -> pd.Series:
        return unify(self.text(field), field, self.findings)

    def periods(self) -> pd.DataFrame:
        if "period" not in self:
            return pd.DataFrame({"period": self.text("period"), "step": 0})
        cells = self.table.texts(self.columns["period"])
        return read_periods(cells, self.title("period"), self.options.date_order, self.findings)

    def expect_numbers(self, fields: Sequence[str]) -> None:
        """Name all the numeric fields before reading any, since together they show the decimal mark."""
        columns = {self.columns[field][0]: None for field in fields if field in self}
        self._check_formulas(list(columns))
        texts = {name: self.table.numbers(name, self.options.missing) for name in columns}
        self._texts = {field: texts[self.columns[field][0]] for field in fields if field in self}
        self.mark = self.options.decimal or decimal_mark(texts, self.table.delimiter, self.findings)

    def _check_formulas(self, columns: Sequence[str]) -> None:
        texts = (self.table.cells[name] for name in dict.fromkeys(columns) if self.table.sheets)
        if cells := [cell for text in texts for cell in text.str.extract(_FORMULA)[0].dropna().unique()]:
            raise self.findings.error(
                f"the formulas in {listed(cells, 12)} were never calculated, so the file holds no values for "
                "them. Open the workbook in a spreadsheet, and save it."
            )

    def number_text(self, field: str) -> NumberText:
        return self._texts[field]

    def numbers(self, field: str, *, percent: bool = False, controlled: bool = False) -> pd.Series:
        """NaN where missing. `percent` allows 12%, and `controlled` the marks of an error: ± and *****."""
        if field not in self:
            return pd.Series(float("nan"), self.table.cells.index)
        text = self._texts[field]
        values = text.values(self.mark)
        unread = values.isna() & ~text.missing & ~(text.controlled & controlled)
        if not controlled:
            unread |= text.plus_minus
        other = "comma" if self.mark == "point" else "point"
        self.require(field, unread & text.shows(other), f"written with a decimal {self.mark}, like the rest")
        self.require(field, unread, "a number, or blank")
        if not percent:
            self.require(field, text.percent, "a count, not a percentage")
        self._note_marks(field)
        return values

    def _note_marks(self, field: str) -> None:
        text, column, title = self._texts[field], self.columns[field][0], self.title(field)
        cells, labels = self.table.cells[column], self.table.labels.get(column, {})
        marks = cells[text.missing].str.strip().value_counts().drop("", errors="ignore")
        if len(marks):
            counts = (f"{quoted(labels.get(str(mark), mark))} ({count:,})" for mark, count in marks.items())
            self.findings.note(f"Read as missing in {title}: {listed(counts)}.")
        if text.flags:
            counts = (f"{quoted(mark)} ({count:,})" for mark, count in text.flags.items())
            self.findings.note(
                f"Some numbers in {title} carry flags. The numbers were used, and these flags were ignored: "
                f"{listed(counts)}."
            )
        if labels and len(codes := cells[cells.isin(labels) & ~text.missing].unique()):
            pairs = listed((f"{code} for {quoted(labels[code])}" for code in sorted(codes)), 4)
            self.findings.note(f"The stored numbers of {title} were used, and not their labels: {pairs}.")

    def excuse(self, field: str, cells: pd.Series) -> None:
        """Cells that have been reported in another way are not refused again."""
        self._refused[field] = cells

    def require(self, field: str, wrong: pd.Series, rule: str) -> None:
        """Refuse the rows that break a rule. A cell is reported once, for the first rule it breaks."""
        if not wrong.any():
            return
        wrong = wrong.reindex(self.table.cells.index, fill_value=False)
        before = self._refused.get(field, pd.Series(False, wrong.index))
        self._refused[field] = before | wrong
        text = self.text(field)
        self.findings.refuse_rows(
            wrong & ~before,
            lambda row: f"{self.title(field)} is {_shown(text[row])}, but must be {rule}.",
            text,
        )


def _shown(cell: str) -> str:
    text = cell.strip()
    if not text:
        return "blank"
    return shortened(text) if text.lstrip("-").replace(".", "", 1).isdigit() else quoted(text)


def unify(cells: pd.Series, what: str, findings: Findings) -> pd.Series:
    """Each name in its commonest spelling, with a warning where it has several."""
    codes, distinct = pd.factorize(cells)
    written = [unicodedata.normalize("NFC", label) for label in distinct]
    names = [tidy(label) for label in unguard(pd.Series(distinct, dtype="str"))]
    _, first, counts = np.unique(codes, return_index=True, return_counts=True)
    spellings = defaultdict(list)
    for code, name in enumerate(names):
        spellings[loosely(name)].append(code)

    said = {}
    for name, group in spellings.items():
        if name and len(group) > 1:
            # Between equally common spellings, "Ohio" is a better name than "ohio".
            group.sort(key=lambda code: (-counts[code], names[code].islower()))
            if len({written[code] for code in group}) > 1:
                said[cells.index[first[group[1]]]] = group
            for code in group:
                names[code] = names[group[0]]
    findings.warn_rows(
        pd.Series(True, sorted(said)),
        lambda row: (
            f"{listed(quoted(written[code]) for code in said[row])} were read as one {what}, "
            f"{quoted(names[said[row][0]])}."
        ),
    )
    return pd.Series(pd.array(names, dtype="str").take(codes), cells.index)
