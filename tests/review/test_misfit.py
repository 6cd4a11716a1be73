import numpy as np
import pytest
from scipy import stats

from sae_core.review.misfit import (
    bias_line,
    check_brown,
    check_predictive,
    check_residuals,
    intervals_overlap,
    wald_statistic,
)


def grades(cells, **arguments):
    return [check.grade for check in check_brown(cells, **arguments)]


def test_independent_normal_estimates_follow_the_reference_distributions():
    rng = np.random.default_rng(0)
    v, m = rng.uniform(1, 9, (2, 20_000))
    y, t = rng.normal(100, np.sqrt(v)), rng.normal(100, np.sqrt(m))
    assert wald_statistic(y, v, t, m) / len(y) == pytest.approx(1, abs=0.04)
    assert intervals_overlap(y, v, t, m).mean() == pytest.approx(0.95, abs=0.006)


def test_the_line_is_least_squares_on_square_roots(cells):
    y, t = cells["direct"].to_numpy(), cells["estimate"].to_numpy()
    expected = stats.linregress(np.sqrt(t), np.sqrt(y))
    assert bias_line(y, t)[:2] == pytest.approx((expected.intercept, expected.slope))


@pytest.mark.parametrize("periods", [1, 18])
def test_a_right_model_passes(make_cells, periods):
    assert grades(make_cells(periods=periods)) == ["pass"] * 3


@pytest.mark.parametrize("periods", [1, 18])
def test_estimates_half_what_they_should_be_fail_all_three(make_cells, periods):
    cells = make_cells(periods=periods)
    assert grades(cells.assign(estimate=cells["estimate"] / 2.5)) == ["fail"] * 3


def test_errors_far_too_small_fail_the_fit_but_not_the_line(cells):
    narrow = cells.assign(se=cells["se"] / 5, sampling_variance=cells["sampling_variance"] / 25)
    assert grades(narrow) == ["fail", "fail", "pass"]


def test_low_reported_variances_are_replaced_in_small_samples_only(cells):
    low = cells.assign(direct_se=cells["direct_se"] / 10, se=cells["se"] / 3)
    assert grades(low)[0] == "pass"
    assert grades(low, small_sample=10)[0] == "fail"


def test_without_respondents_the_reported_variances_serve(cells):
    assert grades(cells.assign(n=np.nan, sampling_variance=np.nan)) == ["pass"] * 3


def test_a_handful_of_cells_is_skipped(cells):
    assert grades(cells.iloc[:4]) == ["skipped"] * 3


def by_name(checks):
    return {check.check: check.grade for check in checks}


@pytest.mark.parametrize("periods", [1, 18])
def test_a_right_model_predicts_its_data(make_cells, periods):
    cells = make_cells(periods=periods)
    found = by_name([*check_predictive(cells), *check_residuals(cells)])
    assert found.pop("Residuals by time") == ("pass" if periods > 1 else "skipped")
    assert set(found.values()) == {"pass"}


@pytest.mark.parametrize(
    ("column", "expected"), [("pit_direct", ["fail", "pass"]), ("pit_cv2", ["pass", "fail"])]
)
@pytest.mark.parametrize("shift", [-2.5, 2.5])
def test_data_in_the_tails_of_their_prediction_fail(cells, column, expected, shift):
    cells[column] = stats.norm.cdf(stats.norm.ppf(cells[column]) + shift)
    assert list(by_name(check_predictive(cells)).values()) == expected


def test_a_model_with_no_variance_likelihood_skips_that_check(cells):
    assert list(by_name(check_predictive(cells.assign(pit_cv2=np.nan))).values()) == ["pass", "skipped"]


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
    found = by_name(check_residuals(cells.drop(columns="predictor:x").assign(region="")))
    assert found["Residuals by region"] == found["Residuals by predictor"] == "skipped"
