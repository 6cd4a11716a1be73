import numpy as np
import pandas as pd
import pytest

from sae_core.survey.records import direct_estimates

UNITS = pd.DataFrame(
    [("A", "s", 10, 2, 1), ("A", "s", 10, 4, 5), ("A", "l", 2, 40, 5), ("B", "s", 10, 5, 2)],
    columns=["domain", "stratum", "weight", "size", "count"],
)
FRAME = pd.DataFrame({"domain": ["A", "B", "C"], "region": ["R", "R", ""], "offset": [200, 50, 30]})


def by_name(*tables):
    return direct_estimates(*tables).set_index("domain")


def test_a_case_worked_by_hand():
    table = by_name(UNITS, FRAME)
    # In A the rate is 70 / 140, and the residuals of stratum s are 0 and 3; stratum l has one unit.
    assert list(table.loc["A", ["estimate", "variance", "n"]]) == [100, 20**2 / 2 * 4.5, 3]
    assert list(table.loc["B", ["estimate", "variance", "n"]]) == [20, 0, 1]
    assert table.loc["C", ["estimate", "variance"]].isna().all()
    assert table.loc["R", "estimate"] == pytest.approx(250 * 90 / 190)
    assert table.loc["Nation", "estimate"] == pytest.approx(280 * 90 / 190)
    assert list(table["level"]) == ["domain"] * 3 + ["region", "nation"]


def test_known_stratum_sizes_replace_the_weights_only_where_all_are_known():
    strata = pd.DataFrame({"domain": ["A", "A"], "stratum": ["s", "l"], "units": [40, 3]})
    table, unknown = by_name(UNITS, FRAME, strata), by_name(UNITS, FRAME)
    assert table.loc["A", "variance"] == 40**2 / 2 * 4.5
    assert table.loc["R", "variance"] == unknown.loc["R", "variance"]


def test_periods_are_estimated_apart_and_share_a_frame():
    units = pd.concat([UNITS.assign(period="2020"), UNITS.assign(period="2021", count=UNITS["count"] * 3)])
    table = direct_estimates(units, FRAME).set_index(["domain", "period"]).loc["A"]
    assert list(table["estimate"]) == [100, 300]
    assert list(table["variance"]) == [900, 8100]


def test_it_agrees_with_samplics_where_weights_are_equal_within_strata():
    rng = np.random.default_rng(0)
    stratum = np.repeat([0, 1, 2], 12)
    size = rng.poisson(np.array([4, 30, 200])[stratum]) + 1.0
    units = pd.DataFrame(
        {"domain": "A", "stratum": stratum, "weight": np.array([90.0, 20, 3])[stratum], "size": size}
    ).assign(count=rng.poisson(0.2 * size).astype(float))
    covered = units["weight"] @ size
    ours = by_name(units, pd.DataFrame({"domain": ["A"], "offset": [covered]})).loc["A"]

    # The ratio and its standard error from the Taylor estimator of samplics 0.6.0.
    assert ours["estimate"] == pytest.approx(covered * 0.2186743341)
    assert np.sqrt(ours["variance"]) == pytest.approx(covered * 0.01496049561)
