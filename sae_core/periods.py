"""A period, which knows its frequency, and the many ways in which people write one.

Tables hold periods by their labels: 2014-01, 2014Q1, 2014H1, 2014, 2015-2019 (a span of years, or a fiscal
year such as 2009-2010) and Wave 3. `Period.of` is the one way back from a label.
"""

import datetime
import enum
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
_REMARK = re.compile(r"(?<=\d)(?: \(?|\()(pooled|combined|\d[- ]years?( estimates| average)?|[pr]\))\)?$")
_GAP = r"[-/._ ,:']*"
_HALF = "(h|hy|half|half.?year|b|s|sem|semest(er|re))"
_FORMS = tuple(
    re.compile(form.replace("~", _GAP).replace("=", "[-/._ ]+"), re.ASCII)
    for form in (
        r"(?P<year>\d{4})(~(a01|m13|q05|s03|annual))?",
        # Not 2014.1, which may be January, October with its zero lost, or a quarter.
        r"(?P<year>\d{4})(?!\.\d$)(=|~m)(?P<month>\d\d?)",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)?",
        r"(?P<year>\d{4})=(?P<month>\d\d?)=(?P<day>\d\d?)",
        r"m?(?P<month>\d\d?)=(?P<year>\d{4})",
        r"(?P<year>\d{4})~q(tr|uarter)?~0?(?P<quarter>\d)",
        r"q(tr|uarter)?~0?(?P<quarter>\d)~(?P<year>\d{4}|\d\d)",
        r"(?P<quarter>\d)q~(?P<year>\d{4}|\d\d)",
        rf"(?P<year>\d{{4}})~{_HALF}~0?(?P<half>\d)",
        rf"{_HALF}~0?(?P<half>\d)=(?P<year>\d{{4}}|\d\d)",
        rf"(?P<half>\d|first|second)(st|nd)?~{_HALF}~(of )?(?P<year>\d{{4}}|\d\d)",
        rf"(?P<year>\d{{4}})=(?P<half>\d|first|second)(st|nd)?~{_HALF}",
        r"(?P<year>\d{4})~(?P<name>[a-z]+)\.?(~(?P<day>\d\d?))?",
        r"(?P<name>[a-z]+)~(?P<year>\d{4}|\d\d)",
        r"(?P<name>[a-z]+)~(?P<day>\d\d?)(st|nd|rd|th)?[-/, ]+(?P<year>\d{4}|\d\d)",
        r"(?P<day>\d\d?)(st|nd|rd|th)?~(?P<name>[a-z]+)~(?P<year>\d{4}|\d\d)",
    )
)
_DAY_AND_MONTH = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|(?<!-)\d\d)", re.ASCII)
_WAVE = re.compile(r"(?:wave|round|cycle|sweep|[wrt])[ _.-]?(\d{1,3})", re.ASCII)
_SPAN = re.compile(r"((?:18|19|20|21)\d\d) ?(?:[-/_]|to) ?(\d{4}|\d\d)", re.ASCII)
_FISCAL = re.compile(r"(?:s?fy|sy|fiscal(?: year)?|financial year) ?'?(\d[-/\d]*)|(\d[-/\d]*) ?fy", re.ASCII)
_UNTIL = re.compile(r" ?(?:-|\bto\b|\bthrough\b) ?")
_LONGEST_SPAN = 30


class Frequency(enum.StrEnum):
    """Each value is what one such period is called."""

    MONTH = "month"
    QUARTER = "quarter"
    HALF = "half-year"
    YEAR = "year"
    SPAN = "period"
    """Two or more calendar years, in whole or in part."""
    WAVE = "wave"
    """Numbered rounds of a survey, with no dates."""

    @property
    def per_year(self) -> int:
        """The length of the seasonal cycle: 1 where there is none."""
        return {Frequency.MONTH: 12, Frequency.QUARTER: 4, Frequency.HALF: 2}.get(self, 1)


class Period(NamedTuple):
    year: int
    """A span's first year, or a wave's number."""
    part: int = 1
    """Which month, quarter or half of the year."""
    frequency: Frequency = Frequency.YEAR
    years: int = 1
    """How many calendar years a span touches."""
    day: int | None = None
    """Kept where the period was written as a date."""

    @classmethod
    def of(cls, label: str) -> "Period":
        """The period that has this label in a survey or a run."""
        if (period := parse_period(label)) is None:
            raise ValueError(f"{label!r} is not the label of a period.")
        return period

    @property
    def label(self) -> str:
        return {
            Frequency.MONTH: f"{self.year}-{self.part:02}",
            Frequency.QUARTER: f"{self.year}Q{self.part}",
            Frequency.HALF: f"{self.year}H{self.part}",
            Frequency.SPAN: f"{self.year}-{self.year + self.years - 1}",
            Frequency.WAVE: f"Wave {self.year}",
        }.get(self.frequency, str(self.year))

    @property
    def per_year(self) -> int:
        return self.frequency.per_year

    @property
    def step(self) -> int:
        """Consecutive periods differ by one. Spans are counted by their first year."""
        return self.year * self.per_year + self.part - 1

    def shifted(self, steps: int) -> "Period":
        year, part = divmod(self.step + steps, self.per_year)
        return self._replace(year=year, part=part + 1, day=None)

    def within(self, frequency: Frequency) -> "Period":
        """The quarter, half-year or year in which it starts."""
        return Period(self.year, (self.part - 1) * frequency.per_year // self.per_year + 1, frequency)

    @property
    def months(self) -> range:
        """The months it covers, counted from year zero. For a wave they give only its order."""
        length = 12 // self.per_year
        return range(self.step * length, (self.step + self.years) * length)

    @property
    def start(self) -> datetime.date | None:
        """Its first day. A wave has none."""
        year, month = divmod(self.months[0], 12)
        return None if self.frequency == Frequency.WAVE else datetime.date(year, month + 1, 1)


def parse_period(text: str, *, day_first: bool = False, spans: bool = False) -> Period | None:
    """The period that a text names, or None. A date stands for its month.

    2009-10 is October, or with `spans` a fiscal year.
    """
    text = _REMARK.sub("", _TIME_OF_DAY.sub("", text.strip().lower().replace("–", "-")))
    if re.fullmatch(r"\d{4,8}\.0+", text):
        text = text.partition(".")[0]
    if re.fullmatch(r"[0-9]{5}", text) and int(text) in _EXCEL_DAYS:
        date = _EXCEL_EPOCH + datetime.timedelta(int(text))
        return Period(date.year, date.month, Frequency.MONTH, day=date.day)
    if match := _WAVE.fullmatch(text):
        return Period(int(match[1]), frequency=Frequency.WAVE)
    if match := _FISCAL.fullmatch(text):
        text, spans = match[1] or match[2], True
        text = f"20{text}" if re.fullmatch(r"\d\d([-/]\d\d)?", text) else text
    if match := _SPAN.fullmatch(text):
        start, last = int(match[1]), int(match[2])
        more = last - start if last > 99 else (last - start) % 100
        if 0 < more < (_LONGEST_SPAN if last > 99 else 10) and (spans or not 1 <= last <= 12):
            return Period(start, frequency=Frequency.SPAN, years=more + 1)
    if match := _DAY_AND_MONTH.fullmatch(text):
        first, second, year = match.groups()
        day, month = (first, second) if day_first else (second, first)
        return _period({"year": year, "month": month, "day": day})
    matches = (form.fullmatch(text) for form in _FORMS)
    return next((_period(match.groupdict()) for match in matches if match), None) or _run(text)


def _run(text: str) -> Period | None:
    """Jan-Mar 2020, Apr 2019-Mar 2020 or 2014/15 to 2016/17, if it is a quarter, a half or whole years."""
    for until in _UNTIL.finditer(text) if len(text) < 50 and text.count("-") < 6 else ():
        opening, closing = text[: until.start()], text[until.end() :]
        closing = text[:2] + closing if re.fullmatch(r"\d\d/\d\d", closing) else closing
        if not (last := parse_period(closing, spans=True)):
            continue
        first = parse_period(f"{opening} {last.year}" if opening in _MONTHS else opening, spans=True)
        if not first or first.frequency != last.frequency or first.frequency == Frequency.WAVE:
            continue
        length, years = last.months.stop - first.months.start, last.year + last.years - first.year
        for frequency in (Frequency.QUARTER, Frequency.HALF):
            if length == 12 // frequency.per_year and first.months.start % length == 0:
                return first.within(frequency)
        if length > 0 and length % 12 == 0 and years <= _LONGEST_SPAN:
            return Period(first.year, frequency=Frequency.SPAN if years > 1 else Frequency.YEAR, years=years)
    return None


def _period(parts: dict[str, str]) -> Period | None:
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 2000 if year < 69 else 1900  # the POSIX rule
    if year not in _YEARS:
        return None
    if "quarter" in parts:
        return Period(year, int(parts["quarter"]), Frequency.QUARTER) if parts["quarter"] in "1234" else None
    if "half" in parts:
        half = {"1": 1, "first": 1, "2": 2, "second": 2}.get(parts["half"])
        return Period(year, half, Frequency.HALF) if half else None
    if "month" not in parts and "name" not in parts:
        return Period(year)
    month = int(parts["month"]) if "month" in parts else _MONTHS.get(parts["name"], 0)
    day = int(parts["day"]) if parts.get("day") else None
    try:
        datetime.date(year, month, 1 if day is None else day)
    except ValueError:
        return None
    return Period(year, month, Frequency.MONTH, day=day)
