import numpy as np
import pandas as pd
import pytest

from sae_core.charts.benchmarking import totals_against_direct
from sae_core.charts.compare import differences
from sae_core.charts.maps import with_change
from sae_core.charts.precision import imputed_by_domain, variances_by_respondents, with_sampling_errors
from sae_core.charts.series import typical_thin_domain, with_references
from sae_core.estimates import members, on_scale, with_cvs
from sae_core.measures import LEVEL, OPENINGS_RATE, RATE, Measure

USUAL = {
    "model": "cs", "industry": "", "period": "2020-01", "level": "domain", "domain": "A", "region": "",
    "n": 5.0, "offset": 900.0, "direct": 90.0, "direct_se": 60.0, "estimate": 100.0, "se": 10.0,
    "lower": 60.0, "upper": 300.0, "sampling_variance": 900.0, "status": "sampled",
}  # fmt: skip


def cells(**columns):
    return pd.DataFrame(USUAL | {"n": [5.0] * max(map(len, columns.values()), default=1)} | columns)


def test_the_two_rates_differ_in_their_base():
    rate, openings = (on_scale(cells(), measure).iloc[0] for measure in (RATE, OPENINGS_RATE))
    assert (rate["estimate"], rate["upper"], rate["se"]) == pytest.approx((1 / 9, 1 / 3, 1 / 90))
    assert (openings["estimate"], openings["upper"], openings["se"]) == pytest.approx((0.1, 0.25, 0.009))


def test_a_direct_interval_stops_at_zero():
    row = on_scale(cells(), LEVEL).iloc[0]
    assert (row["direct_lower"], row["direct_upper"]) == pytest.approx((0, 90 + 1.64485 * 60), abs=1e-2)


def test_an_unusable_variance_is_not_a_cv_of_zero():
    assert with_cvs(cells(direct_se=[0.0], status=["no_variance"]), Measure())["direct_cv"].isna().all()


def test_a_domain_in_no_region_is_a_part_of_the_nation():
    table = cells(
        level=["domain", "domain", "region", "nation"],
        domain=["A", "PR", "R", "US"],
        region=["R", "", "R", ""],
        estimate=[4.0, 1.0, 4.0, 5.0],
    )
    assert list(members(table, "nation", "US")["domain"]) == ["PR", "R"]
    totals = totals_against_direct(table, Measure())
    assert list(totals["sum_of_parts"]) == [5, 4]
    assert totals["gap_in_se"][0] == pytest.approx(-85 / 60)


def test_aggregates_get_the_sums_of_synthetic_counts_and_truths():
    survey = cells(domain=["A", "B"], region=["R", ""], truth=[1.0, 2.0]).assign(
        **{"predictor:synthetic_rate": 0.1}
    )
    table = cells(
        level=["domain", "domain", "region", "nation"],
        domain=["A", "B", "R", "US"],
        region=["R", "", "R", ""],
    )
    found = with_references(table, survey, Measure())[2:]
    assert found[["synthetic", "truth"]].to_numpy().tolist() == [[90, 1], [180, 3]]


@pytest.mark.parametrize(
    "periods",
    [
        ["Wave 9", "Wave 10", "Wave 12"],
        ["2019-12", "2020-01", "2020-03"],
        ["2019Q4", "2020Q1", "2020Q3"],
        ["2019", "2020", "2022"],
    ],
)
def test_change_follows_the_calendar(periods):
    change = with_change(cells(period=periods, estimate=[100.0, 110.0, 50.0]), Measure(), 1)["change"]
    np.testing.assert_allclose(change, [np.nan, 0.1, np.nan])


def test_gaps_are_counted_within_each_domain():
    status = ["imputed" if mark == "x" else "sampled" for mark in "x.xx" + "x..." + "...."]
    table = cells(
        domain=list("AAAABBBBCCCC"), period=[f"2020-0{month}" for month in "1234" * 3], status=status
    )
    found = imputed_by_domain(with_cvs(table, Measure()), Measure())
    assert found[["domain", "imputed", "longest_gap"]].to_numpy().tolist() == [["A", 3, 2], ["B", 1, 1]]
    assert typical_thin_domain(table) == "B"


def test_variances_are_banded_by_respondents():
    table = cells(n=[0.0, 1.0, 100.0], status=["imputed", "no_variance", "sampled"])
    bands = variances_by_respondents(with_sampling_errors(table, Measure()))
    assert list(bands["respondents"]) == ["None", "1", "100 or more"]
    np.testing.assert_allclose(bands["variance_ratio"], [np.nan, np.nan, 4])


def test_differences_are_ranked_in_standard_errors():
    first = cells(domain=["A", "B", "only here"], estimate=[150.0, 95.0, 1.0], se=[100.0, 1.0, 1.0])
    found = differences(first, cells(domain=["A", "B"], se=[100.0, 1.0]), Measure())
    assert found[["domain", "difference_in_se"]].to_numpy().tolist() == [["B", -5], ["A", 0.5]]


@pytest.mark.parametrize(
    ("measure", "direct", "limits"),
    [
        (Measure("share", 100), 90.0, (0, 100)),
        (Measure("share"), 890.0, (791.3, 900)),
        (Measure("count", 100), 90.0, (0, 188.7)),
        (Measure("mean"), -10.0, (-108.7, 88.7)),
    ],
)
def test_a_direct_interval_keeps_within_what_its_measure_allows(measure, direct, limits):
    row = on_scale(cells(direct=[direct]), measure.scale).iloc[0]
    assert (row["direct_lower"], row["direct_upper"]) == pytest.approx(limits, abs=0.05)


def test_a_mean_has_no_cv_and_changes_by_a_difference():
    table = cells(period=["2019", "2020"], estimate=[-2.0, 3.0])
    assert with_cvs(table, Measure("mean"))["cv"].isna().all()
    assert with_change(table, Measure("mean"), 1)["difference"][1] == 5


def test_percentages_are_weighted_over_areas_and_over_industries():
    percent = Measure("share", 100)
    figures = {
        "estimate": [10.0, 30.0],
        "direct": [0.0, 40.0],
        "direct_se": [4.0, 0.0],
        "offset": [100.0, 300.0],
    }
    areas = cells(domain=["A", "B"], **figures)
    nation = cells(level=["nation"], estimate=[25.0], direct=[27.0])
    total = totals_against_direct(pd.concat([areas, nation], ignore_index=True), percent).iloc[0]
    assert (total["sum_of_parts"], total["gap"]) == pytest.approx((25, -2))
