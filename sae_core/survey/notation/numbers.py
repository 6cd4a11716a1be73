"""Numbers as people write them. One decimal mark holds for a whole table, and a doubtful one is asked for."""

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.survey.findings import Findings
from sae_core.survey.vocabulary import CONTROLLED, MISSING, NOT_A_VALUE
from sae_core.survey.wording import quoted

# Not Unicode's own normalisation, which would turn the footnote mark of 123² into a digit.
_PLAIN_LETTERS = (
    {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
    | dict.fromkeys(map(ord, "\u00a0\u202f\u2009\u2007'’"), ord(" "))
    | {ord("−"): ord("-")}
)
_PLUS_MINUS = re.compile(r"(?:±|\+ ?/ ?-|\+-) ?")
_AS_A_NUMBER, _AS_A_WORD = re.compile(r"\s*(±|\+/-|[-+$*])?\s?[.,]?[0-9]"), re.compile(r"\s*[A-Za-z]{4}")
# Eurostat's "6728 bu" and ": c", the ONS's "6728 [u]", the BLS's "6728(P)", Statistics Canada's "6728E" and
# the ABS's "*6728". Never k, m or bn, which change the number.
_FLAGGED = re.compile(
    r"(?P<before>[*^#]{1,2} ?)?(?P<number>[-+$€£]?[.,]?\d[\d., ]*?%?|:)(?P<after>"
    r"(?: (?!bn)|(?<=:))@?[a-fnprsuvz]{1,4}|[epr]|(?<=:) ?m| ?(?:\[(?:[a-z]{1,2}|note \d+)\] ?)+| ?\([a-z]\)"
    r"| ?[*†‡]{1,3})?"
)


def _grammar(point: str, group: str) -> str:
    grouped = (
        rf"[1-9][0-9]{{0,2}}(?:(?:{group}[0-9]{{3}})+|(?: [0-9]{{3}})+)"
        rf"|[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}}"  # lakhs and crores
    )
    plain = rf"(?:[0-9]+(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][+-]?[0-9]{{1,3}})?"
    return rf"[+-]?(?:{plain}|(?:{grouped})(?:{point}[0-9]+)?)"


_GRAMMARS = {"point": _grammar(r"\.", ","), "comma": _grammar(",", r"\.")}


class NumberText:
    """A column of text, and the decimal marks under which each cell would be a number."""

    def __init__(
        self, cells: pd.Series, typed: pd.Series | None = None, blanks: Collection[str] = ()
    ) -> None:
        """`typed` marks the cells that the file stored as numbers. `blanks` are further marks for missing."""
        text = cells.str.strip()
        if blanks:
            plain, marks = (
                one.str.lower().str.replace(r"\.0+$|,00?$", "", regex=True)
                for one in (text, pd.Series(blanks))
            )
            text = text.mask(plain.isin(marks.str.strip()), "")
        # Most cells are digits with at most one point, which Arrow tells far sooner than a pattern does.
        written = pa.array(text, pa.large_string())
        digits = _mask(pc.ascii_is_decimal(written), text)
        plain = _mask(pc.ascii_is_decimal(pc.replace_substring(written, ".", "", max_replacements=1)), text)
        rest = text[~plain & (text != "")]
        self._is_plain = rest.empty
        self.flags: dict[str, int] = {}
        """How often each flag stands beside a number."""
        self.plus_minus = pd.Series(False, cells.index)
        # A large negative number may be one of the Census's codes.
        if len(odd := rest[~rest.str.fullmatch(r"[0-9][0-9.,]*|-[0-9]{1,8}(\.[0-9]*)?")]):
            text = text.mask(text.index.isin(odd.index), self._without_marks(odd))
        self.missing = text == "" if odd.empty else text.isin(MISSING)
        self.controlled = self.plus_minus if odd.empty else text.isin(CONTROLLED)
        self.percent = self.plus_minus if odd.empty else text.str.endswith("%")
        self.text = text.str.removesuffix("%").str.strip() if self.percent.any() else text
        self.typed = pd.Series(False, cells.index) if typed is None else typed
        self._digits = digits
        self.fits = {"point": plain, "comma": digits}
        others = ~(plain | self.missing | self.controlled)
        dot = pc.subtract(pc.binary_length(written), pc.find_substring(written, "."))
        like_thousands = plain & ~digits & _mask(pc.equal(dot, 4), text)
        for mark, doubtful in (("point", others), ("comma", others | like_thousands)):
            if doubtful.any():
                fits = self.fits[mark].to_numpy(copy=True)
                fits[doubtful.to_numpy()] = self.text[doubtful].str.fullmatch(_GRAMMARS[mark])
                self.fits[mark] = pd.Series(fits, cells.index)

    def _without_marks(self, odd: pd.Series) -> pd.Series:
        plain, signed = {}, []
        for cell, count in odd.value_counts(sort=False).items():
            text = _tidy(str(cell))
            if sign := _PLUS_MINUS.match(text):
                text = text[sign.end() :].strip("$€£ ") or text
                signed.append(cell)
            if (parts := _FLAGGED.fullmatch(text)) and (parts["before"] or parts["after"]):
                text, mark = parts["number"].strip("$€£ "), (parts["before"] or parts["after"]).strip()
                if text != ":":
                    self.flags[mark] = self.flags.get(mark, 0) + count
            plain[cell] = text
        if signed:
            self.plus_minus = odd.isin(signed).reindex(self.plus_minus.index, fill_value=False)
        return odd.map(plain)

    @property
    def is_numeric(self) -> bool:
        """Whether at least half of what is there is numbers."""
        given = ~(self.missing | self.controlled)
        return bool(2 * (self.fits["point"] | self.fits["comma"])[given].sum() >= given.sum() > 0)

    def shows(self, mark: str) -> pd.Series:
        """The cells that can be read with this decimal mark alone."""
        return self.fits[mark] & ~(self.fits["point"] & self.fits["comma"]) & ~self.typed

    def ambiguous(self) -> pd.Series:
        """The cells like 1,234 and 1.234, which each mark reads differently."""
        either = self.fits["point"] & self.fits["comma"] & ~self._digits & ~self.typed
        return either & self.text.str.contains("[.,]") if either.any() and not self._is_plain else either

    def values(self, mark: str) -> pd.Series:
        """NaN where a cell is missing or cannot be read. A percentage becomes a fraction."""
        written = self.text
        if mark == "comma" or not self._is_plain:
            written = written.str.replace(" ", "").str.replace("," if mark == "point" else ".", "")
        if mark == "comma":
            written = written.str.replace(",", ".").mask(self.typed, self.text)
        readable = self.fits[mark].mask(self.typed, self.fits["point"])
        # Arrow rounds correctly, which pandas' own parser does not promise.
        numbers = pc.cast(pa.array(written.where(readable), pa.large_string()), pa.float64())
        values = pd.Series(numbers.to_numpy(zero_copy_only=False), self.text.index)
        return values.where(np.isfinite(values)).mask(self.percent, values / 100)


def holds_numbers(cells: pd.Series) -> bool:
    """A quick judgement, by how the cells begin. A word that recurs may be a mark for missing."""
    given = list(filter(None, cells.tolist()))
    some = given[:: 1 + len(given) // 500]
    return sum(map(bool, map(_AS_A_NUMBER.match, some))) > len(set(filter(_AS_A_WORD.match, some)))


def decimal_mark(columns: Mapping[str, NumberText], delimiter: str, findings: Findings) -> str:
    """Whether the table has a decimal "point" or "comma", by the cells that can be read only one way."""
    points, commas = (sum(one.shows(mark).sum() for one in columns.values()) for mark in _GRAMMARS)
    if points > commas and delimiter != ";":
        return "point"
    ambiguous = {name: column.ambiguous() for name, column in columns.items()}
    doubts = sum(cells.sum() for cells in ambiguous.values())
    mark = "comma" if commas > points else "point"
    # One mistyped 1,23 must not turn every 1,234 into a fraction.
    convincing = (
        points != commas and 20 * max(points, commas) >= doubts and (max(points, commas) > 1 or not doubts)
    )
    if delimiter == "," and (points or commas or not _may_group_with_points(columns.values())):
        mark = mark if convincing and commas > 1 else "point"
    elif doubts and not convincing:
        name, cells = next((name, cells) for name, cells in ambiguous.items() if cells.any())
        text = columns[name].text[row := cells.idxmax()]
        whole, fraction = text.replace(",", "").replace(".", ""), text.replace(",", ".")
        grouped, split = ("point", "comma") if "," in text else ("comma", "point")
        findings.ask(
            f"Which number is {text}?",
            {whole: {"decimal": grouped}, fraction: {"decimal": split}},
            cause=f"column {quoted(name)} has {text}, which may be {whole} or {fraction}, and the other "
            "numbers do not settle it.",
            row=row,
        )
    if mark == "comma":
        findings.note("Numbers have a decimal comma.")
    return mark


def _may_group_with_points(columns: Collection[NumberText]) -> bool:
    """A file separated by commas has a decimal point, unless each large number in it looks like 1.234."""
    texts = [column.text for column in columns]
    return any(text.str.contains(".", regex=False).any() for text in texts) and not any(
        text.str.contains("[0-9]{4}|,").any() for text in texts
    )


def _mask(flags: pa.Array, like: pd.Series) -> pd.Series:
    return pd.Series(np.asarray(flags), like.index)


def _tidy(cell: str) -> str:
    text = cell.translate(_PLAIN_LETTERS).strip().casefold()
    if len(text) == 2 and text[0] == "." and text[1].isalpha():
        return "."  # one of Stata's and SAS's further missing values
    if code := re.fullmatch(r"-(\d)(?:\1\1[,. ]?\1{3}[,. ]?\1{3}(?:[.,]0*)?|[.,]\1{8}0*e\+?0*8)", text):
        return f"-{code[1] * 9}"
    if NOT_A_VALUE.search(text) and text[0].isalpha():
        return "."
    return text.strip("$€£¥ ") or text
