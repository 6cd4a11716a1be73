import numpy as np
import pytest


@pytest.mark.parametrize(
    ("column", "convert", "options"),
    [
        ("variance", lambda se, y: se**2, {}),
        ("moe", lambda se, y: se * 1.6448536269514722, {}),
        ("moe", lambda se, y: se * 1.959963984540054, {"moe_level": 0.95}),
        ("cv", lambda se, y: se / y, {}),
        ("cv", lambda se, y: (100 * se / y).map("{}%".format, na_action="ignore"), {}),
        ("CV (%)", lambda se, y: 100 * se / y, {}),
    ],
)
def test_each_measure_of_error_gives_the_variance(assert_clean, typed, column, convert, options):
    assert_clean(typed.assign(**{column: convert(typed.pop("se"), typed["estimate"])}), **options)


def test_a_percentage_cv_without_its_sign_is_refused(assert_clean, refusal, typed):
    table = typed.assign(cv=100 * typed["se"] / typed["estimate"]).drop(columns="se")
    assert "a percentage, not a fraction" in refusal(table)
    assert_clean(table, columns={"cv_percent": "cv"})


def test_headers_and_columns_that_contradict_the_reading_are_warned_of(read, typed):
    renamed = typed.rename(columns={"se": "95% margin of error"})
    assert "read at 90%, as you said, despite its name" in read(renamed, moe_level=0.9).warnings[0]
    assert "se disagrees with variance" in read(typed.assign(variance=9 * typed["se"] ** 2)).warnings[0]


def test_thousands_scale_the_estimate_with_its_error(assert_clean, read, typed):
    typed[["estimate", "se", "offset"]] /= 1000
    assert_clean(typed, thousands=["estimate", "offset"])
    assert_clean(typed.rename(columns={"offset": "Employment (000s)"}), thousands=["estimate"])
    assert ["--thousands offset" in warning for warning in read(typed, thousands=["estimate"]).warnings] == [
        True
    ]


def test_five_stars_mean_controlled_and_three_mean_missing(read, cells):
    cells.loc[2, "se"], cells.loc[3, "se"] = "*****", "***"
    table = read(cells.rename(columns={"se": "moe"})).table
    assert table["controlled"].tolist() == [True] + [False] * 7
    np.testing.assert_equal(table["variance"][:2].to_numpy(), [0, np.nan])


def test_an_estimate_from_nobody_and_a_suppressed_one_are_unsampled(read, cells):
    cells.loc[4, "estimate"], cells.loc[5, "estimate"] = "0", "(D)"
    survey = read(cells)
    assert survey.table.loc[2:3, ["estimate", "variance"]].isna().all(axis=None)
    assert "row 4 (Corm, 2014-01): n is 0" in survey.warnings[0]
    assert "row 5 (Dune, 2014-01): n is 20, but there is no estimate" in survey.warnings[1]
    assert survey.notes == ('Read as missing in estimate: "(D)" (1).',)
