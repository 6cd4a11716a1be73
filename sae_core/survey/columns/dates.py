"""A whole column of periods, or a year beside a month or quarter, read in one consistent way."""

import math
import re
from collections import Counter
from collections.abc import Mapping

import pandas as pd

from sae_core.periods import Frequency, Period, parse_period
from sae_core.survey.columns.roles import Roles
from sae_core.survey.files.raw import RawTable
from sae_core.survey.findings import Findings
from sae_core.survey.vocabulary import tidy, words
from sae_core.survey.wording import counted, quoted

Reading = Mapping[str, Period | None]
_FORMS = "a month, quarter or year, such as 2014-01, 2014Q1 or 2014"
_ANNUAL = r"(?i)\s*(m?13|q0?5|a01|s03|ann(ual)?\.?( av(g|erage)\.?)?|\d{4}[- ]?(m13|q0?5|s03|a01))\s*"
_DATES_SHOWING_A_PATTERN = 3
_LETTERS = {"quarter": "Q", "qtr": "Q", "q": "Q", "half": "H", "halfyear": "H", "semester": "H"}


def without_annual_averages(raw: RawTable, roles: Roles, findings: Findings) -> RawTable:
    """The BLS puts each year's average among its months, as M13."""
    for name in roles.columns.get("period", ()):
        texts = raw.text(name).unique()
        annual = [text for text in texts if re.fullmatch(_ANNUAL, text)]
        if len(roles.columns["period"]) == 1 or {"wave", "round"} & set(words(name)):
            annual = [text for text in annual if not text.strip().isdigit()]
        if 0 < len(annual) < len(texts):
            rows = raw.text(name).isin(annual)
            findings.note(
                f"Left out as annual averages: {counted(rows.sum(), 'row')} of {quoted(annual[0].strip())}."
            )
            return raw.rows(~rows)
    return raw


def read_periods(cells: pd.DataFrame, title: str, date_order: str | None, findings: Findings) -> pd.DataFrame:
    """The `period` and `step` of each row. A period that cannot be read keeps its text, with step −1."""
    codes, distinct = pd.factorize(_joined(cells, findings))
    texts = [tidy(text) for text in distinct]
    written = pd.Series(pd.array(texts, dtype="str").take(codes), cells.index)
    reading = _as_spans_or_waves(texts, " ".join(cells.columns)) or _coarsened(
        _in_date_order(written, texts, date_order, findings), findings
    )
    periods = [reading[text] for text in texts]

    unread = pd.Series([period is None for period in periods]).take(codes).set_axis(cells.index)
    findings.refuse_rows(
        unread,
        lambda row: f"{title} is {quoted(written[row]) if written[row] else 'blank'}, but must be {_FORMS}.",
        written,
    )
    units = written.map({text: period.frequency.value for text, period in reading.items() if period})
    if len(counts := Counter(units.value_counts().to_dict())) > 1:
        usual = counts.most_common(1)[0][0]
        findings.refuse_rows(
            ~unread & (units != usual),
            lambda row: f"{title} is {quoted(written[row])}, a {units[row]}, but the others are {usual}s.",
        )
    if respelt := [(text, period) for text, period in reading.items() if period and period.label != text]:
        findings.note(f"Periods such as {quoted(respelt[-1][0])} were read as {respelt[-1][1].label}.")
    labels = [period.label if period else text for period, text in zip(periods, texts, strict=True)]
    steps = [period.step if period else -1 for period in periods]
    table = pd.DataFrame({"period": pd.array(labels, dtype="str"), "step": steps})
    return table.take(codes).set_axis(cells.index)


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
        counts_from_one = min(numbers.values()) <= 1 and not named & {
            "month",
            "mon",
            "mth",
            "quarter",
            "qtr",
            "year",
        }
        if counts_from_one or named & {"wave", "round"}:
            return {text: Period(number, frequency=Frequency.WAVE) for text, number in numbers.items()}
    spans = {text: parse_period(text, spans=True) for text in texts}
    lengths = [span.years for span in spans.values() if span and span.frequency == Frequency.SPAN]
    if len(lengths) < sum(map(bool, spans.values())) or len(set(lengths)) != 1:
        return None
    return (
        spans
        if len(lengths) > 1 or (re.search("year|yr|fy", header.lower()) and "month" not in header.lower())
        else None
    )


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
        findings.refuse(
            f"the date {quoted(text)} may have its month or its day first, and the other dates do not settle "
            "it. Say which (--date-order mdy or --date-order dmy).",
            (written == text).idxmax(),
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
