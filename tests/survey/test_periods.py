import pandas as pd
import pytest

from sae_core.periods import Frequency, Period, parse_period
from sae_core.survey.findings import Findings
from sae_core.survey.notation.dates import read_periods

SPELLINGS = {
    "2014-01": "2014-01|2014-1|Jan 2014|JANUARY 2014|Jan-14|2014 Jan|201401|201401.0|2014M01|2014m1|1/2014|"
    "2014.01|2014-01-31|20140115|2014/01/15 00:00:00|2014-01-31T23:00:00-05:00|15 Jan 2014|01JAN2014|"
    "Jan 15, 2014|41640",
    "2014Q3": "2014Q3|2014-q3|Q3 2014|3Q14|2014 Q03",
    "2014H2": "2014H2|2014-S2|2014 S02|H2 2014|2H14|2nd half 2014|Second half of 2014|2014 semester 2|"
    "Jul-Dec 2014|July 2014 to December 2014",
    "2014": "2014|2014.0|2014Q1 - 2014Q4",
    "2014-2017": "2014/15 to 2016/17|2014/15 - 16/17|2014-15 to 2016-17|Apr 2014-Mar 2017|2014 through 2017|"
    "FY2014-FY2017|2014 - 17",
}


@pytest.mark.parametrize("label", SPELLINGS)
def test_spellings(label):
    assert {parse_period(text).label for text in SPELLINGS[label].split("|")} == {label}


def test_what_could_be_two_things_or_none_is_not_a_period():
    texts = [
        "",
        "2014-13",
        "2014.1",
        "20141",
        "2014Q5",
        "2014H3",
        "Feb-Apr 2014",
        "2014-02-30",
        "14-01-01",
        "Jan",
        "648",
        "Smarch 2014",
    ]
    assert [parse_period(text) for text in texts] == [None] * len(texts)


def periods(order=None, **columns):
    findings = Findings("t.csv")
    cells = pd.DataFrame(columns, dtype="str").rename(index=lambda position: position + 2)
    return read_periods(cells, "period", order, findings), "\n".join(findings.error().problems)


@pytest.mark.parametrize(
    ("columns", "labels"),
    [
        ({"year": ["2014", "2015"], "month": ["12", "1"]}, ["2014-12", "2015-01"]),
        ({"period": ["M12", "M01"], "year": ["2014", "2015"]}, ["2014-12", "2015-01"]),
        ({"year": ["2014", "2014"], "mon": ["Sept", "October"]}, ["2014-09", "2014-10"]),
        ({"year": ["2014", "2015"], "qtr": ["4", "1"]}, ["2014Q4", "2015Q1"]),
        ({"year": ["2014", "2015"], "half": ["2", "1"]}, ["2014H2", "2015H1"]),
        ({"month": ["2014-03", "2014-09", "2015-03"]}, ["2014H1", "2014H2", "2015H1"]),
        ({"date": ["01/02/2014", "01/03/2014"]}, ["2014-02", "2014-03"]),
        ({"date": ["02/01/2014", "03/01/2014"]}, ["2014-02", "2014-03"]),
        ({"date": ["31.01.2014", "01.02.2014"]}, ["2014-01", "2014-02"]),
        ({"date": ["2014-09-30", "2014-12-31", "2015-03-31"]}, ["2014Q3", "2014Q4", "2015Q1"]),
        ({"date": ["2014-07-01", "2015-07-01", "2016-07-01"]}, ["2014", "2015", "2016"]),
    ],
)
def test_a_column_is_read_as_a_whole(columns, labels):
    table, problems = periods(**columns)
    assert (table["period"].tolist(), problems) == (labels, "")
    assert set(table["step"].diff().dropna()) == {1}


def test_doubts_are_put_to_the_user():
    assert "--date-order" in periods(date=["01/02/2014"])[1]
    assert periods("dmy", date=["01/02/2014"])[0]["period"].tolist() == ["2014-02"]
    assert "months or quarters" in periods(year=["2014"] * 4, period=list("1234"))[1]
    assert (
        'row 4: period is "2014 M13", a year' in periods(year=["2014"] * 3, period=["M11", "M12", "M13"])[1]
    )


@pytest.mark.parametrize(
    ("columns", "labels"),
    [
        ({"period": ["2010/11", "2011/12", "2012/13"]}, ["2010-2011", "2011-2012", "2012-2013"]),
        ({"period": ["1998-99", "1999-00", "2000-01"]}, ["1998-1999", "1999-2000", "2000-2001"]),
        ({"year": ["2011-12"]}, ["2011-2012"]),
        ({"period": ["2011-12"]}, ["2011-12"]),
        ({"period": ["2011-12", "2012-01"]}, ["2011-12", "2012-01"]),
        ({"period": ["FY19", "FY 2020"]}, ["2019", "2020"]),
        ({"period": ["2015–2019", "2016-20"]}, ["2015-2019", "2016-2020"]),
        ({"date": ["Apr 2019-Mar 2020", "Apr 2020-Mar 2021"]}, ["2019-2020", "2020-2021"]),
        ({"date": ["Oct-Dec 2019", "Jan-Mar 2020"]}, ["2019Q4", "2020Q1"]),
        ({"wave": ["9", "10"]}, ["Wave 9", "Wave 10"]),
        ({"period": ["1", "2"]}, ["Wave 1", "Wave 2"]),
        ({"period": ["W1", "Round 2"]}, ["Wave 1", "Wave 2"]),
    ],
)
def test_fiscal_years_spans_and_waves(columns, labels):
    table, problems = periods(**columns)
    assert (table["period"].tolist(), problems) == (labels, "")
    assert [Period.of(label).step for label in labels] == table["step"].tolist()


@pytest.mark.parametrize(
    ("label", "frequency", "following", "start"),
    [
        ("2014-12", Frequency.MONTH, "2015-01", "2014-12-01"),
        ("2014Q4", Frequency.QUARTER, "2015Q1", "2014-10-01"),
        ("2014H2", Frequency.HALF, "2015H1", "2014-07-01"),
        ("2014", Frequency.YEAR, "2015", "2014-01-01"),
        ("2015-2019", Frequency.SPAN, "2016-2020", "2015-01-01"),
        ("Wave 9", Frequency.WAVE, "Wave 10", "None"),
    ],
)
def test_a_period_knows_its_frequency(label, frequency, following, start):
    period = Period.of(label)
    assert (period.frequency, period.shifted(1).label, str(period.start)) == (frequency, following, start)
