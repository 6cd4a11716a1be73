import numpy as np
import pandas as pd
import pytest

from sae_core.survey.findings import Findings
from sae_core.survey.notation.numbers import NumberText, decimal_mark


def column(*cells):
    return NumberText(pd.Series(cells, range(2, len(cells) + 2), dtype="str"))


def test_numbers_as_people_write_them():
    written = {
        " 8,029 ": 8029, "1,234,567.5": 1234567.5, "1\u00a0234": 1234, "1'234.5": 1234.5,
        "1.5E+03": 1500, ".5": 0.5, "+7": 7, "−3": -3, "１２.５": 12.5, "$1,200": 1200, "12.5%": 0.125,
        "0.1234567890123456789": 0.1234567890123456789, "12,34,567": 1234567,
    }  # fmt: skip
    assert column(*written).values("point").tolist() == list(written.values())
    assert column("1.234,5", "0,25", "1 234").values("comma").tolist() == [1234.5, 0.25, 1234]


def test_missing_marks_are_missing_and_nothing_else_is():
    assert column("", "NA", ".", "-", "N", "(X)", "(D)", "n/a", "#N/A", ".a", "-666666666").missing.all()
    unreadable = column(
        "123²", "12a", "1,23,4", "250,000+", "<5", "(12)", "inf", "1e999", "1_000", "12 3", "(Z)"
    )
    assert not unreadable.missing.any()
    assert np.isnan(unreadable.values("point")).all()


@pytest.mark.parametrize(
    ("cells", "delimiter", "mark"),
    [
        (["1,234", "0.5"], "\t", "point"),
        (["1.234", "0,5", "2,25"], ",", "comma"),
        (["1,234", "950"], ",", "point"),
        (["1,234", "5,678", "1,23"], ",", "point"),
        (["1.234.567", "1.234", "12,5"], ";", "comma"),
    ],
)
def test_the_table_shows_its_decimal_mark(cells, delimiter, mark):
    findings = Findings("t.csv")
    assert decimal_mark({"y": column(*cells)}, delimiter, findings) == mark
    assert findings.error().problems == ()


def test_a_mark_in_doubt_is_asked_for(read, refusal):
    table = "domain;estimate;se;offset\nA;1.234;200;50000\nB;950;100;40000\nC;2.500;300;90000\n"
    assert 'row 2 (A): column "estimate" has 1.234, which may be 1234 or 1.234' in refusal(table)
    assert "which may be 1234 or 1.234" in refusal(table.replace("0000", "0.000").replace(";", ","))
    assert read(table, decimal="comma").table["estimate"].tolist() == [1234, 950, 2500]


def test_a_cell_with_the_other_mark_is_refused(refusal, cells):
    cells.loc[2, "se"] = "310,5"
    assert 'se is "310,5", but must be written with a decimal point' in refusal(cells)


def test_flags_beside_numbers_are_counted_and_never_change_them():
    flagged = column("6728 u", "6,728E", "6728(P)", "6728 [u]", "*6728", "6728†", "6728 [note 3]", "6728 u")
    assert set(flagged.values("point")) == {6728}
    assert (flagged.flags["u"], len(flagged.flags)) == (2, 7)
    assert column(": c", ":z", ": @C", "[x]", "F", "np", "-666,666,666", "-6.66666666E+08").missing.all()
    assert np.isnan(column("12k", "1.2 m", "3 bn", "5 million").values("point")).all()
