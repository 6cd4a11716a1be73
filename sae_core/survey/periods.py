"""Months, quarters and years, however they are written."""

import datetime
import re
from typing import NamedTuple

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:letters]: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for letters in (3, 4, len(name))
}
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_EXCEL_DAYS = range(29_221, 73_051)  # 1980 to 2099. A smaller number may be a SAS date, or 20141 a quarter
_YEARS = range(1800, 2200)
_TIME_OF_DAY = re.compile(r"[t ]\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([ap]m)? ?(z|utc|[+-]\d\d:?\d\d)?$")
_GAP = r"[-/._ ,:']*"
_FORMS = tuple(
    re.compile(form.replace("~", _GAP).replace("=", "[-/._ ]+"), re.ASCII)
    for form in (
        r"(?P<year>\d{4})(~(a01|m13))?",
        # Not 2014.1, which may be January, October with its zero lost, or a quarter.
        r"(?P<year>\d{4})(?!\.\d$)(=|~m)(?P<month>\d\d?)",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)?",
        r"(?P<year>\d{4})=(?P<month>\d\d?)=(?P<day>\d\d?)",
        r"m?(?P<month>\d\d?)=(?P<year>\d{4})",
        r"(?P<year>\d{4})~q(tr|uarter)?~0?(?P<quarter>\d)",
        r"q(tr|uarter)?~0?(?P<quarter>\d)~(?P<year>\d{4}|\d\d)",
        r"(?P<quarter>\d)q~(?P<year>\d{4}|\d\d)",
        r"(?P<year>\d{4})~(?P<name>[a-z]+)\.?(~(?P<day>\d\d?))?",
        r"(?P<name>[a-z]+)~(?P<year>\d{4}|\d\d)",
        r"(?P<name>[a-z]+)~(?P<day>\d\d?)(st|nd|rd|th)?[-/, ]+(?P<year>\d{4}|\d\d)",
        r"(?P<day>\d\d?)(st|nd|rd|th)?~(?P<name>[a-z]+)~(?P<year>\d{4}|\d\d)",
    )
)
_DAY_AND_MONTH = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|(?<!-)\d\d)", re.ASCII)


class Period(NamedTuple):
    """The `part`th of the `per_year` parts of a year. `day` is kept where it was written as a date."""

    year: int
    part: int = 1
    per_year: int = 1
    day: int | None = None

    @property
    def step(self) -> int:
        return self.year * self.per_year + self.part - 1

    @property
    def label(self) -> str:
        return {12: f"{self.year}-{self.part:02}", 4: f"{self.year}Q{self.part}"}.get(
            self.per_year, str(self.year)
        )

    @property
    def unit(self) -> str:
        return {12: "month", 4: "quarter", 1: "year"}[self.per_year]

    @property
    def months(self) -> range:
        """The months it covers, counted from year zero."""
        length = 12 // self.per_year
        return range(self.step * length, (self.step + 1) * length)


def parse_period(text: str, *, day_first: bool = False) -> Period | None:
    """The period that a text names, or None. A date stands for its month."""
    text = _TIME_OF_DAY.sub("", text.strip().lower().replace("–", "-"))
    if re.fullmatch(r"\d{4,8}\.0+", text):
        text = text.partition(".")[0]
    if re.fullmatch(r"[0-9]{5}", text) and int(text) in _EXCEL_DAYS:
        date = _EXCEL_EPOCH + datetime.timedelta(int(text))
        return Period(date.year, date.month, 12, date.day)
    if match := _DAY_AND_MONTH.fullmatch(text):
        first, second, year = match.groups()
        day, month = (first, second) if day_first else (second, first)
        return _period({"year": year, "month": month, "day": day})
    matches = (form.fullmatch(text) for form in _FORMS)
    return next((_period(match.groupdict()) for match in matches if match), None)


def _period(parts: dict[str, str]) -> Period | None:
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 2000 if year < 69 else 1900  # the POSIX rule
    if year not in _YEARS:
        return None
    if "quarter" in parts:
        return Period(year, int(parts["quarter"]), 4) if parts["quarter"] in "1234" else None
    if "month" not in parts and "name" not in parts:
        return Period(year)
    month = int(parts["month"]) if "month" in parts else _MONTHS.get(parts["name"], 0)
    day = int(parts["day"]) if parts.get("day") else None
    try:
        datetime.date(year, month, 1 if day is None else day)
    except ValueError:
        return None
    return Period(year, month, 12, day)
