import numpy as np
import pytest
from scipy import stats

from sae_core.review.predictive import check_predictive, check_residuals


def grades(checks):
    return {check.check: check.grade for check in checks}


@pytest.mark.parametrize("periods", [1, 18])
def test_a_right_model_passes(make_cells, periods):
    cells = make_cells(periods=periods)
    found = grades([*check_predictive(cells), *check_residuals(cells)])
    assert found.pop("Residuals by time") == ("pass" if periods > 1 else "skipped")
    assert set(found.values()) == {"pass"}


@pytest.mark.parametrize(
    ("column", "expected"), [("pit_direct", ["fail", "pass"]), ("pit_cv2", ["pass", "fail"])]
)
@pytest.mark.parametrize("shift", [-2.5, 2.5])
def test_data_in_the_tails_of_their_prediction_fail(cells, column, expected, shift):
    cells[column] = stats.norm.cdf(stats.norm.ppf(cells[column]) + shift)
    assert list(grades(check_predictive(cells)).values()) == expected


def test_a_model_with_no_variance_likelihood_skips_that_check(cells):
    assert list(grades(check_predictive(cells.assign(pit_cv2=np.nan))).values()) == ["pass", "skipped"]


@pytest.mark.parametrize(
    ("against", "where", "named"),
    [
        ("predictor", "`predictor:x` > 0.07", "highest quarter of x"),
        ("size", "offset < 60_000", "lowest quarter of size"),
        ("region", "region == 'R3'", "R3"),
        ("time", "period == '2020-09'", "2020-09"),
    ],
)
def test_a_group_that_the_model_misses_fails_and_is_named(cells, against, where, named):
    cells["pit_direct"] = stats.norm.cdf(stats.norm.ppf(cells["pit_direct"]) + 2.5 * cells.eval(where))
    check = next(check for check in check_residuals(cells) if check.check.endswith(against))
    assert check.grade == "fail"
    assert named in check.finding


def test_with_no_regions_or_predictors_those_checks_are_skipped(cells):
    found = grades(check_residuals(cells.drop(columns="predictor:x").assign(region="")))
    assert found["Residuals by region"] == found["Residuals by predictor"] == "skipped"
