import numpy as np
import pytest

from sae_core.review.coherence import check_additivity, check_aggregates, check_regime_shift


def test_sums_pass_additivity(cells):
    assert check_additivity(cells).grade == "pass"


@pytest.mark.parametrize("area", ["R2", "Nation", "D40"])
def test_a_figure_out_by_a_twentieth_fails_additivity(cells, area):
    cells.loc[(cells["domain"] == area) & (cells["period"] == "2020-04"), "estimate"] *= 1.05
    check = check_additivity(cells)
    assert check.grade == "fail"
    assert "2020-04" in check.finding


def test_domains_without_a_region_count_towards_the_nation_alone(cells):
    cells = cells[cells["domain"] != "R1"].replace({"region": {"R1": ""}})
    assert check_additivity(cells).grade == "pass"


def test_totals_near_their_direct_estimates_pass(cells):
    assert check_aggregates(cells).grade == "pass"


def test_a_total_far_from_its_direct_estimate_fails(cells):
    cells.loc[(cells["domain"] == "R2") & (cells["period"] == "2020-04"), "direct"] *= 3
    check = check_aggregates(cells)
    assert check.grade == "fail"
    assert "R2, 2020-04" in check.finding


def test_totals_with_no_direct_estimate_are_skipped(cells):
    cells.loc[cells["level"] != "domain", ["direct", "direct_se"]] = np.nan
    assert check_aggregates(cells).grade == "skipped"


def test_models_that_differ_by_noise_show_no_regime_shift(cells):
    noise = np.random.default_rng(1).normal(0, 0.7, len(cells))
    assert (
        check_regime_shift(cells.assign(estimate=cells["estimate"] + noise * cells["se"]), cells).grade
        == "pass"
    )


def test_a_shock_that_the_joint_model_smooths_away_is_a_regime_shift(cells):
    shocked = cells.assign(
        estimate=cells["estimate"].mask(cells["period"] == "2020-04", cells["estimate"] * 0.6)
    )
    check = check_regime_shift(cells, shocked)
    assert check.grade == "fail"
    assert "in 2020-04," in check.finding


def test_one_large_domain_that_moves_the_total_is_no_regime_shift(cells):
    lift = cells["domain"].isin(["D47", "Nation"]) * 1e6
    assert check_regime_shift(cells.assign(estimate=cells["estimate"] + lift), cells).grade == "pass"


def test_a_regime_shift_needs_both_models(cells):
    assert check_regime_shift(cells, cells.iloc[:0]).grade == "skipped"
