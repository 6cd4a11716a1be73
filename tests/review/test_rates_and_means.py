"""Checks and flags of rates, shares and means."""

import numpy as np
import pytest

from sae_core.measures import Measure
from sae_core.review.coherence import check_additivity, check_aggregates, check_overall_level
from sae_core.review.flags import flag_cells
from sae_core.review.misfit import check_brown
from sae_core.review.thresholds import Thresholds

MEAN = Measure("mean")
MEASURES = [Measure("count", 100_000), Measure("share", 1), Measure("share", 100), MEAN]


def converted(cells, measure):
    """The same estimates per their offset. Means are percentages less 6, so that half are negative."""
    factor = (measure.per or 100) / cells["offset"]
    values = {
        name: cells[name] * factor - 6 * (measure == MEAN) for name in ("direct", "estimate", "regression")
    }
    errors = {name: cells[name] * factor for name in ("direct_se", "se")}
    return cells.assign(**values, **errors, sampling_variance=cells["sampling_variance"] * factor**2)


def at(cells, domain):
    return (cells["domain"] == domain) & (cells["period"] == "2020-02")


def listed(cells, measure):
    return flag_cells(cells, Thresholds(), measure).query("needs_look")[["flag", "domain"]].values.tolist()


@pytest.mark.parametrize("measure", MEASURES)
def test_sound_estimates_pass_with_totals_that_are_weighted_means(cells, measure):
    cells = converted(cells, measure)
    checks = [
        check_additivity(cells, measure),
        check_aggregates(cells, measure),
        *check_brown(cells, measure)[:2],
    ]
    assert {check.grade for check in checks} == {"pass"}
    assert "weighted mean" in checks[0].finding
    assert listed(cells, measure) == []


@pytest.mark.parametrize("measure", MEASURES)
def test_an_unweighted_total_fails_additivity(cells, measure):
    cells = converted(cells, measure)
    domains = cells.query("level == 'domain' and period == '2020-02'")
    cells.loc[at(cells, "Nation"), "estimate"] = domains["estimate"].mean()
    assert check_additivity(cells, measure).grade == "fail"


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("offsets", [True, False])
def test_a_model_that_runs_low_fails_with_or_without_offsets(cells, measure, offsets):
    def grade(table):
        table = converted(table[table["level"] == "domain"], measure)
        return check_overall_level(table if offsets else table.assign(offset=np.nan, n=np.nan), measure).grade

    assert [grade(cells), grade(cells.assign(estimate=cells["estimate"] * 0.7))] == ["pass", "fail"]


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(
    ("area", "factor", "flag"), [("D5", 12, "suspect_estimate"), ("R1", 2.5, "suspect_total")]
)
def test_a_mis_keyed_input_is_suspect(cells, measure, area, factor, flag):
    cells.loc[at(cells, area), "direct"] *= factor * (1 + (area == "D5"))
    assert listed(converted(cells, measure), measure) == [[flag, area]]


@pytest.mark.parametrize(("shift", "flag"), [(-7, "jump"), (-60, "outside")])
def test_a_negative_mean_can_surprise(cells, shift, flag):
    cells = converted(cells, MEAN)
    cells.loc[at(cells, "D5"), ["estimate", "direct"]] += [shift - 3, np.nan]
    assert listed(cells, MEAN) == [[flag, "D5"]]


def test_a_mean_is_never_flagged_for_its_cv(cells):
    assert (
        not flag_cells(converted(cells, MEAN), Thresholds(), MEAN)["flag"]
        .isin(["caution", "unreliable"])
        .any()
    )
