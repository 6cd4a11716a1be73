import pytest

THEIRS = {
    "domain": "State", "period": "Month", "estimate": "Job openings", "se": "Std. Err.", "n": "Respondents",
    "offset": "emp",
}  # fmt: skip


def test_common_names_are_guessed_and_the_guesses_stated(assert_clean, cells):
    survey = assert_clean(cells.rename(columns=THEIRS))
    assert all(f'{role} is "{name}"' in survey.notes[0] for role, name in THEIRS.items())


def test_the_users_choice_beats_a_columns_name(assert_clean, cells):
    assert_clean(cells.assign(final=cells["estimate"], estimate="1"), columns={"estimate": "FINAL"})


def test_a_year_and_a_month_make_the_period(assert_clean, cells):
    split = cells.assign(year="2014", month=cells["period"].str[-1]).drop(columns="period")
    assert_clean(split)
    assert_clean(split.rename(columns={"year": "a", "month": "b"}), columns={"period": ["a", "b"]})


def test_two_likely_columns_are_not_guessed_between(refusal, cells, text):
    rivals = cells.rename(columns={"estimate": "hires"}).assign(quits="5")
    assert 'estimate could be "hires" or "quits"' in refusal(rivals)
    assert 'se could be "se" or "se [column 6]"' in refusal(text.replace("se,n,", "se,se,"))


def test_an_error_is_paired_with_its_own_estimate(assert_clean, refusal, cells):
    table = cells.rename(columns={"estimate": "hires", "se": "hires_se"}).assign(emp_se="3")
    assert_clean(table)
    assert "no column was found for variance" in refusal(table.drop(columns="hires_se"))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"estimate": "estimat"}, 'no column "estimat" for estimate. Did you mean "estimate"?'),
        ({"count": "estimate"}, '"count" is not a role'),
        ({"offset": ["n", "se"]}, "takes at most 1"),
        ({"offset": "n", "estimate": "n"}, "as both estimate and offset"),
        ({"offset": None}, "no column was found for offset"),
    ],
)
def test_a_bad_choice_is_explained(refusal, text, columns, message):
    assert message in refusal(text, columns=columns)
