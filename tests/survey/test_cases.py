"""Invented tables, modelled on agency downloads. Alder has 6,728 poor of 41,300, with an error of 1,721."""

from pathlib import Path

import numpy as np
import pytest

from sae_core.measures import Measure
from sae_core.survey import load_survey, read_survey, save_survey, select
from sae_core.survey.findings import TableError

CASES = Path(__file__).parent / "cases"


def case(name, **options):
    return read_survey(CASES / name, **options)


def problem(name, **options):
    with pytest.raises(TableError) as caught:
        case(name, **options)
    assert (len(caught.value.problems), caught.value.warnings) == (1, ())
    assert "--thousands" not in str(caught.value)
    return str(caught.value)


def alder(survey):
    row = survey.table.iloc[0]
    return row["estimate"], row["variance"] ** 0.5, row["offset"]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("error-of-the-mean-sas.csv", {"columns": {"estimate": "Sum"}}),
        ("confidence-limits.csv", {"moe_level": 0.95}),
        ("measures-in-rows.csv", {"spread": "variable"}),
        ("census-api.json", {"columns": {"estimate": "B17001_002E", "offset": "B17001_001E"}}),
        ("census-api.json", {}),
        ("plus-minus-margins.csv", {}),
        ("r-write-table.txt", {}),
        ("stacked-levels.csv", {"totals": "use"}),
        ("predictor-categories.csv", {"covariates": ["kind"]}),
    ],
)
def test_it_is_read_without_a_warning(name, options):
    survey = case(name, **options)
    assert alder(survey) == pytest.approx((6728, 1721, 41300), abs=0.5)
    assert survey.warnings == ()


@pytest.mark.parametrize(
    ("name", "columns", "advice", "measure", "first"),
    [
        (
            "not-counts-mean.csv",
            {"estimate": "mean_income"},
            "(--measure mean)",
            Measure("mean"),
            (3312, 249),
        ),
        ("not-counts-whole-percent.csv", {}, "(--measure share --per 100)", Measure("share", 100), (16, 6.2)),
        ("proportion-with-size.csv", {}, "(--measure share --per 1)", Measure("share", 1), (0.1629, 0.0417)),
    ],
)
def test_what_is_not_a_count_stops_with_the_option_that_settles_it(name, columns, advice, measure, first):
    assert advice in problem(name, columns=columns)
    survey = case(name, columns=columns, measure=measure.kind, per=measure.per)
    assert (survey.measure, survey.warnings) == (measure, ())
    assert alder(survey) == pytest.approx((*first, 41300))


def test_stacked_levels_are_named():
    assert '"Westland", "Northmarch" and "Southmarch" are totals' in problem("stacked-levels.csv")
    domains = case("stacked-levels.csv", totals="use").table.query("level == 'domain'")
    assert domains.groupby("region")["estimate"].agg(["size", "sum"]).to_numpy().tolist() == [
        [6, 48964],
        [6, 64239],
    ]


def test_a_weighted_n_is_not_taken_for_respondents():
    survey = case("weighted-n.csv")
    assert not survey.has_respondents
    assert ["not a number of respondents" in warning for warning in survey.warnings] == [True]
    assert "looks like a weighted total" in case("weighted-n.csv", columns={"n": "n"}).warnings[0]


def test_a_unit_in_a_column_is_applied_once():
    for options in ({}, {"thousands": ["estimate"]}):
        assert alder(case("unit-in-a-column.csv", **options)) == pytest.approx((67_300, 34_400, 413_000))
    assert alder(case("unit-in-a-column.csv", thousands=["none"]))[0] == 67.3


def test_limits_with_no_level_are_taken_for_95_percent_and_say_so():
    survey = case("confidence-limits.csv")
    assert alder(survey)[1] == pytest.approx(1721, abs=0.5)
    assert ["--moe-level" in warning for warning in survey.warnings] == [True]


def test_measures_in_rows_are_named_as_such():
    assert "(--spread variable)" in problem("measures-in-rows.csv")


def test_fiscal_years_follow_one_another():
    survey = case("periods-fiscal-years.csv")
    assert (survey.periods, survey.warnings) == (["2009-2010", "2010-2011", "2011-2012"], ())
    assert set(np.diff(survey.table["step"].unique())) == {1}
    assert select(survey, periods="2010-11:").periods == survey.periods[1:]


def test_annual_averages_are_left_out_with_a_note():
    survey = case("periods-m13.tsv")
    assert (len(survey.periods), survey.warnings) == (12, ())
    assert 'Left out as annual averages: 4 rows of "M13".' in survey.notes


def test_census_codes_with_decimals():
    table = case("census-codes-with-decimals.csv").table
    assert table["controlled"][:2].tolist() == [True, False]
    np.testing.assert_equal(table["estimate"][:2].to_numpy(), [6728, np.nan])


def test_flags_beside_numbers():
    survey = case("flags-beside-numbers.tsv")
    np.testing.assert_equal(survey.table["estimate"][:3].to_numpy(), [6728, np.nan, 12705])
    assert any('"u" (1) and "bu" (1)' in note for note in survey.notes)
    assert ["(Birchmoor)" in warning for warning in survey.warnings] == [True]


def test_categories_enter_as_indicators():
    survey = case("predictor-categories.csv", covariates=["kind"])
    indicators = survey.table[[predictor.column for predictor in survey.predictors]][:3]
    assert indicators.to_dict("list") == {
        "predictor:kind=rural": [0, 1, 0],
        "predictor:kind=urban": [1, 0, 0],
    }
    assert select(survey, predictors="kind").predictors == survey.predictors


def test_after_a_boundary_change_nobody_counts_twice(tmp_path):
    survey = case("boundary-change.csv")
    assert set(survey.table.groupby("period")["offset"].sum()) == {664_568}
    assert len(survey.omitted) == 24
    assert ("", "2023-07", "Corholt") in select(survey, periods="2023-07").omitted
    assert len(select(survey, periods="2023-07").omitted) == 3
    save_survey(survey, tmp_path)
    assert load_survey(tmp_path).omitted == survey.omitted
    imputed = case("boundary-change.csv", absent="impute")
    assert (len(imputed.table), imputed.omitted) == (15 * 12, ())
