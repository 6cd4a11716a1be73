"""A whole column of periods, or a year beside a month or quarter, read in one consistent way."""

import math
import re
from collections.abc import Mapping

import pandas as pd

from sae_core.periods import Frequency, Period, parse_period
from sae_core.survey.findings import Findings
from sae_core.survey.vocabulary import mapped, tidy, words
from sae_core.survey.wording import quoted

Reading = Mapping[str, Period | None]
_FORMS = "a month, quarter or year, such as 2014-01, 2014Q1 or 2014"
_ANNUAL = r"(?i)\s*(m?13|q0?5|a01|s03|ann(ual)?\.?( av(g|erage)\.?)?|\d{4}[- ]?(m13|q0?5|s03|a01))\s*"
_DATED = re.compile(r"(?i)(?<!\d)(19|20)\d\d(\d\d)?(?!\d)|^(fy ?|wave.?|round.?|[a-z]{3}-)\d\d?$")
_DATES_SHOWING_A_PATTERN = 3
_LETTERS = {"quarter": "Q", "qtr": "Q", "q": "Q", "half": "H", "halfyear": "H", "semester": "H"}


def annual_averages(cells: pd.Series, *, beside_year: bool) -> pd.Series:
    """The BLS puts each year's average among its months, as M13. One in a few rows only is a slip."""
    counts = cells.value_counts()
    marked = counts.index.str.fullmatch(_ANNUAL)
    if not beside_year or {"wave", "round"} & set(words(str(cells.name))):
        marked &= ~counts.index.str.strip().str.isdigit()
    return cells.isin(counts.index[marked & (counts > 0.4 * counts[~marked].median())])


def read_periods(cells: pd.DataFrame, title: str, date_order: str | None, findings: Findings) -> pd.DataFrame:
    """The `period` and `step` of each row. A period that cannot be read keeps its text, with step −1."""
    written = mapped(_joined(cells, findings), tidy)
    codes, distinct = pd.factorize(written)
    texts = list(distinct)
    reading = _as_spans_or_waves(texts, " ".join(cells.columns)) or _coarsened(
        _in_date_order(written, texts, date_order, findings), findings
    )
    known = {text: period for text, period in reading.items() if period}
    findings.refuse_rows(
        ~written.isin(known),
        lambda row: f"{title} is {quoted(written[row]) if written[row] else 'blank'}, but must be {_FORMS}.",
        written,
    )
    if len({period.frequency for period in known.values()}) > 1:
        units = written.map({text: period.frequency.value for text, period in known.items()})
        usual = units.value_counts().idxmax()
        findings.refuse_rows(
            units.notna() & (units != usual),
            lambda row: f"{title} is {quoted(written[row])}, a {units[row]}, but the others are {usual}s.",
        )
    if respelt := [text for text, period in known.items() if period.label != text]:
        findings.note(f"Periods such as {quoted(respelt[-1])} were read as {known[respelt[-1]].label}.")
    read = [(known[text].label, known[text].step) if text in known else (text, -1) for text in texts]
    return pd.DataFrame(read, columns=["period", "step"]).take(codes).set_axis(cells.index)


def period_within(header: str, *, dated: bool = True) -> tuple[str, str] | None:
    """The period in a column's name, and the rest of the name. Unless `dated`, a bare month or quarter."""
    pieces = [piece.span() for piece in re.finditer(r"\d+|[^\W\d_]+", header)]
    spans = [(start, end) for first, (start, _) in enumerate(pieces) for _, end in pieces[first : first + 8]]
    for start, end in sorted(spans, key=lambda span: span[0] - span[1]):
        text, rest = header[start:end], f"{header[:start].rstrip('_.-')} {header[end:].lstrip('_.-')}"
        is_likely = _DATED.search(text) if dated else re.fullmatch(r"[A-Za-z]{3,9}|[QHMqhm]\d\d?", text)
        if is_likely and not re.match(r" ?%|(st|nd|rd|th|-year)\b", header[end:] if len(text) > 4 else ""):
            period = parse_period(text if dated else f"2000 {text}")
            if period and (dated or period.per_year > 1):
                return text, " ".join(re.sub(r"\( \)|\[ \]|^X $", "", rest).split()).strip(" ,:;-")
    return None


def _joined(cells: pd.DataFrame, findings: Findings) -> pd.Series:
    if cells.shape[1] == 1:
        return cells.iloc[:, 0]
    columns = {name: cells[name].str.strip().str.replace(r"\.0+$", "", regex=True) for name in cells}
    year = max(columns, key=lambda name: columns[name].str.fullmatch("[0-9]{4}").sum())
    name = next(name for name in columns if name != year)
    part = columns[name]
    bare = part.str.fullmatch("[0-9]{1,2}")
    letter = next((_LETTERS[word] for word in words(name) if word in _LETTERS), "M")
    named_month = any(re.match("m$|mm|mo|mth", word) for word in words(name))
    if letter == "M" and not named_month and set(part.unique()) == set("1234"):
        findings.refuse(
            f"column {quoted(name)} runs from 1 to 4, which may be months or quarters. "
            'Name it "month" or "quarter".'
        )
    return columns[year] + " " + part.mask(bare, letter + part)


def _as_spans_or_waves(texts: list[str], header: str) -> Reading | None:
    """2009-10 is a month, unless the column runs on as 2010-11 does. 1, 2 and 3 may be waves."""
    named = set(words(header))
    if all(re.fullmatch(r"[0-9]{1,3}(\.0)?", text) for text in texts):
        numbers = {text: int(float(text)) for text in texts}
        calendar = named & {"month", "mon", "mth", "quarter", "qtr", "half", "year"}
        if (min(numbers.values()) <= 1 and not calendar) or named & {"wave", "round"}:
            return {text: Period(number, frequency=Frequency.WAVE) for text, number in numbers.items()}
    spans = {text: parse_period(text, spans=True) for text in texts}
    lengths = [span.years for span in spans.values() if span and span.frequency == Frequency.SPAN]
    if len(lengths) < sum(map(bool, spans.values())) or len(set(lengths)) != 1:
        return None
    in_years = re.search("year|yr|fy", header.lower()) and "month" not in header.lower()
    return spans if len(lengths) > 1 or in_years else None


def _in_date_order(written: pd.Series, texts: list[str], order: str | None, findings: Findings) -> Reading:
    """01/02/2014 is January or February. The order meant is the one that gives each date its own month."""
    readings = {
        name: {text: parse_period(text, day_first=name == "dmy") for text in texts} for name in ("mdy", "dmy")
    }
    if order or readings["mdy"] == readings["dmy"]:
        return readings[order or "mdy"]
    merit = {
        name: (sum(map(bool, reading.values())), len({period.step for period in reading.values() if period}))
        for name, reading in readings.items()
    }
    if merit["mdy"] == merit["dmy"]:
        text = next(text for text in texts if readings["mdy"][text] != readings["dmy"][text])
        findings.ask(
            "Which comes first in a date?",
            {"The month": {"date_order": "mdy"}, "The day": {"date_order": "dmy"}},
            cause=f"the date {quoted(text)} may have its month or its day first, and the other dates do not "
            "settle it.",
            row=(written == text).idxmax(),
        )
    return readings[max(merit, key=merit.__getitem__)]


def _coarsened(reading: Reading, findings: Findings) -> Reading:
    """Dates that are whole quarters, half-years or years apart stand for those. So do two months a year."""
    dates = [period for period in reading.values() if period]
    steps = {date.step for date in dates}
    if len(steps) < _DATES_SHOWING_A_PATTERN or any(date.frequency != Frequency.MONTH for date in dates):
        return reading
    apart = math.gcd(12, *(step - dates[0].step for step in steps))
    frequency = {3: Frequency.QUARTER, 6: Frequency.HALF, 12: Frequency.YEAR}.get(apart)
    if frequency is None or not (frequency == Frequency.HALF or all(date.day for date in dates)):
        return reading
    findings.note(f"The dates are whole {frequency}s apart, and were read so.")
    return {text: date and date.within(frequency) for text, date in reading.items()}
