import numpy as np
import pandas as pd
import pytest

from sae_core.measures import Measure
from sae_core.posterior import changes as of
from sae_core.posterior.changes import revisions, spans
from sae_core.posterior.core import Posterior, summary

DRAWS = 20_000


def series(steps, per_year=12, domain="Ohio", level="domain"):
    form = {12: "{}-{:02}", 4: "{}Q{}", 1: "{}"}[per_year]
    periods = [form.format(2020 + step // per_year, step % per_year + 1) for step in steps]
    keys = {"model": "mv", "industry": "", "level": level, "domain": domain, "region": "", "offset": 1000.0}
    return pd.DataFrame(keys | {"period": periods, "step": list(steps)})


def posterior(cells, draws):
    return Posterior(cells.reset_index(drop=True).join(summary(draws)), draws, Measure())


def changes(cells, draws, lag):
    return of.changes(posterior(cells, draws), lag)


def annual_averages(cells, draws):
    return of.annual_averages(posterior(cells, draws))


def normal(means, correlation=0.0):
    covariance = np.full((len(means), len(means)), correlation) + np.eye(len(means)) * (1 - correlation)
    return np.random.default_rng(0).multivariate_normal(means, 100 * covariance, DRAWS)


@pytest.mark.parametrize(("correlation", "significant"), [(0.0, False), (0.9, True)])
def test_a_change_is_judged_on_the_joint_draws(correlation, significant):
    change = changes(series([0, 1]), normal([100, 115], correlation), 1).iloc[0]
    se = 10 * np.sqrt(2 - 2 * correlation)
    assert change[["difference", "se", "upper"]].tolist() == pytest.approx(
        [15, se, 15 + 1.645 * se], rel=0.03
    )
    assert change["relative"] == pytest.approx(0.15, rel=0.03)
    assert change["significant"] == significant


def test_a_change_never_spans_a_missing_period():
    cells = series([0, 1, 3, 13])
    assert changes(cells, normal([1, 2, 3, 4]), 1)["period"].tolist() == ["2020-02"]
    assert changes(cells, normal([1, 2, 3, 4]), 12)[["period", "base_period"]].values.tolist() == [
        ["2021-02", "2020-02"]
    ]


def test_one_period_has_no_changes():
    assert changes(series([0]), normal([1]), 1).empty


@pytest.mark.parametrize(
    ("per_year", "expected"),
    [(12, {"month": 1, "year": 12}), (4, {"quarter": 1, "year": 4}), (1, {"year": 1})],
)
def test_spans_follow_the_calendar(per_year, expected):
    assert spans(series([0], per_year)["period"]) == expected


@pytest.mark.parametrize("per_year", [4, 12])
def test_only_whole_years_are_averaged(per_year):
    steps = range(per_year + 2)
    averages = annual_averages(series(steps, per_year), normal([100 + step for step in steps]))
    assert averages["year"].tolist() == ["2020"]
    assert averages["average"].iloc[0] == pytest.approx(100 + (per_year - 1) / 2, abs=0.2)
    assert averages["se"].iloc[0] == pytest.approx(10 / np.sqrt(per_year), rel=0.03)


def test_years_are_not_averaged():
    assert annual_averages(series([0, 1], 1), normal([1, 2])).empty


def test_rates_are_compared_with_the_chosen_area():
    cells = pd.concat(
        [series([0], domain=name) for name in ("Ohio", "Utah")] + [series([0], 12, "US", "nation")]
    )
    table = of.comparisons(posterior(cells, normal([100, 160, 105])), "nation", "US")
    assert table[["domain", "base_domain", "significant"]].values.tolist() == [
        ["Ohio", "US", False],
        ["Utah", "US", True],
    ]


def test_revisions_come_largest_first_in_standard_errors():
    earlier = series([0, 1, 2]).assign(direct=[90, 90, np.nan], estimate=100.0, se=[10.0, 2.0, 0.0])
    later = series([0, 1, 2, 3]).assign(direct=[90, 70, np.nan, 1], estimate=[110.0, 94.0, 100.0, 1.0])
    assert revisions(later, earlier)[["period", "standard_errors", "input_changed"]].values.tolist() == [
        ["2020-02", -3.0, True],
        ["2020-01", 1.0, False],
        ["2020-03", 0.0, False],
    ]
