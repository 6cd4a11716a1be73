import numpy as np
import pandas as pd
import pytest

from sae_core.survey import Predictor, select


def test_a_count_is_divided_by_the_offset(read, typed):
    rate = typed["synthetic_rate"]
    table = typed.assign(claims=rate * typed["offset"], income=np.tile([41e3, 58e3, 39e3, 52e3], 2))
    survey = read(table, covariates=["claims", "income"])
    np.testing.assert_allclose(survey.table["predictor:claims"], rate)
    np.testing.assert_array_equal(survey.table["predictor:income"], table["income"])
    assert ["taken for a count" in warning for warning in survey.warnings] == [True]

    declared = read(table, covariates=["claims:rate", "income:count"]).table
    np.testing.assert_array_equal(declared["predictor:claims"], table["claims"])
    np.testing.assert_allclose(declared["predictor:income"], table["income"] / table["offset"])


def test_a_predictor_that_cannot_be_logged_may_enter_unlogged(read, refusal, typed):
    table = typed.assign(growth=[0.1, -0.2, 0, 0.3] * 2)
    assert "row 3 (Brin, 2014-01): growth is -0.2, but must be above zero" in refusal(
        table, covariates=["growth"]
    )
    assert read(table, covariates=["growth:unlogged"]).predictors == (Predictor("growth", logged=False),)


def test_a_blank_takes_the_mean_of_its_region_or_of_all(read):
    rates = [0.1, 0.3, None, *[0.5] * 16, None]
    table = pd.DataFrame({"domain": list("abcdefghijklmnopqrst"), "region": [*"xxx", *"y" * 16, "z"]})
    survey = read(table.assign(estimate=500, se=90, n=5, offset=9000, synthetic_rate=rates))
    assert survey.table["predictor:synthetic_rate"][[2, 19]].tolist() == pytest.approx([0.2, 8.4 / 18])
    assert (
        survey.warnings[0]
        == "t.csv, row 4 (c): synthetic_rate is blank, and takes the mean of its region, 0.2."
    )


def test_over_a_tenth_blank_is_refused(read, refusal, cells):
    cells.loc[3, "synthetic_rate"] = ""
    assert "blank for 1 of 8 domain rows, starting at row 3" in refusal(cells)
    assert read(cells, covariates=[]).predictors == ()


def test_a_predictor_may_have_a_standard_error_on_its_own_scale(read, refusal, counties):
    table = counties.assign(claims=counties["population"] / 10, claims_se=[None, *[50] * 11])
    options = {"covariates": ["claims:count"], "covariate_se": {"claims": "claims_se"}}
    survey = read(table, **options)
    assert survey.table["predictor:claims:se"][:2].tolist() == [0, 50 / counties["population"][1]]
    assert "predictor:claims:se" not in select(survey, predictors=[]).table
    assert "must be zero or more" in refusal(table.assign(claims_se=-1), **options)
    assert "not a numeric predictor" in read(table, covariate_se="claims=claims_se").warnings[0]


@pytest.mark.parametrize("name", ["offset", "population"])
def test_the_offset_may_be_a_predictor(read, counties, name):
    survey = read(counties, covariates=[name])
    assert survey.table["predictor:population"].tolist() == survey.table["offset"].tolist()
    assert survey.warnings == ()
