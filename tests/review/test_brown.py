import numpy as np
import pytest
from scipy import stats

from sae_core.review.brown import bias_line, check_brown, intervals_overlap, wald_statistic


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
