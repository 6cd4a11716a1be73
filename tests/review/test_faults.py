"""Faults that once passed every check, found without the truth. See released/README.md."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sae_core.measures import Measure
from sae_core.models.registry import best_model
from sae_core.review.coherence import check_aggregates, check_overall_level
from sae_core.review.flags import flag_cells
from sae_core.review.misfit import chances_of_zero, check_brown, check_zeros
from sae_core.review.surprises import check_plausibility
from sae_core.review.thresholds import Thresholds


def released(name):
    cells = pd.read_csv(Path(__file__).parent / "released" / f"{name}.csv", dtype={"period": "str"})
    cells = cells.assign(**{key: cells[key].astype(object).fillna("") for key in ("period", "region")})
    return cells.assign(industry="", extrapolated="", p_zero=chances_of_zero(cells))


def flagged(cells, kind):
    return flag_cells(cells, Thresholds()).query("flag == @kind")


def test_a_total_three_fifths_too_high_fails():
    check = check_overall_level(released("minority-cs-plus"))
    assert check.grade == "fail"
    assert "come to 3,279, and their direct estimates to 2,040" in check.finding
    assert check_overall_level(released("near-census-cs")).grade == "pass"


def test_domains_in_a_given_total_are_left_to_that_total(cells):
    assert check_overall_level(cells).grade == "skipped"
    assert check_overall_level(cells[cells["level"] == "domain"]).grade == "pass"


@pytest.mark.parametrize(("factor", "grade"), [(1.02, "pass"), (1.1, "fail")])
def test_a_trivial_gap_fails_no_total_however_precise(cells, factor, grade):
    precise = cells.assign(estimate=cells["direct"] * factor, se=0.01, direct_se=0.01, sampling_variance=1e-4)
    assert check_aggregates(precise).grade == grade
    assert check_overall_level(precise[precise["level"] == "domain"]).grade == grade


def test_more_zeros_than_the_model_expects_are_found():
    check = check_zeros(released("searches-cs"))
    assert check.grade == "warn"
    assert check.finding.startswith("43 of 86 direct estimates are zero")


@pytest.mark.parametrize("domains", [12, 3000])
@pytest.mark.parametrize(("truly", "grades"), [(0.1, {"pass"}), (1.0, {"fail"})])
def test_zeros_are_graded_by_their_stated_chance(make_cells, domains, truly, grades):
    cells = make_cells(domains, periods=1).assign(p_zero=0.1)
    zero = np.random.default_rng(0).random(len(cells)) < truly
    assert {check_zeros(cells.assign(direct=cells["direct"].mask(zero, 0.0))).grade} == grades


def test_the_chance_of_a_zero_is_recovered_from_what_old_runs_store():
    count = stats.nbinom(2, 0.3)
    cells = pd.DataFrame({"direct": [0, 5], "pit_direct": [count.pmf(0) / 2, 0.5]})
    cells = cells.assign(estimate=count.mean(), sampling_variance=count.var(), se=0.0)
    assert chances_of_zero(cells).tolist() == pytest.approx([count.pmf(0)] * 2)


def test_a_zero_taken_at_its_word_has_collapsed():
    cells = released("mining-cs")
    flags = flagged(cells, "collapsed").merge(cells[["period", "domain", "truth"]])
    assert flags.iloc[0][["domain", "period", "needs_look"]].tolist() == ["California", "2014-02", True]
    assert (flags["truth"] > 5 * flags["estimate"]).all()
    assert check_plausibility(cells, Measure()).grade == "fail"


def test_a_collapse_is_found_with_no_neighbours_in_time():
    cells = released("searches-cs")
    assert len(flagged(cells, "collapsed")) > 10
    assert check_plausibility(cells, Measure()).grade == "fail"


def test_a_domain_that_is_always_low_has_not_collapsed(cells):
    cells.loc[cells["domain"] == "D30", ["direct", "direct_se", "estimate", "se"]] /= 30
    assert flagged(cells, "collapsed").empty


def test_a_rate_far_outside_the_sample_is_flagged_and_fails():
    cells = released("outlier-cs-plus")
    assert flagged(cells, "outside")["domain"].tolist() == ["Holstead"]
    assert check_plausibility(cells, Measure()).grade == "fail"
    assert check_plausibility(released("near-census-cs"), Measure()).grade == "pass"


def test_an_extrapolated_cell_needs_a_look_and_names_its_predictor():
    cells = released("outlier-cs-plus")
    cells.loc[cells["domain"] == "Holstead", "extrapolated"] = "density"
    (flag,) = flagged(cells, "extrapolated").itertuples()
    assert (flag.domain, flag.needs_look, "density" in flag.detail) == ("Holstead", True, True)


def test_nearly_complete_counts_that_were_moved_are_overruled():
    assert set(flagged(released("near-census-cs-plus"), "overruled")["domain"]) == {
        "Nordale",
        "Galford",
        "Silley",
    }
    assert not flag_cells(released("near-census-cs"), Thresholds())["needs_look"].any()


def test_a_tiny_variance_is_flagged_only_where_it_was_taken_as_known():
    cells = released("mining-cs-fv")
    flags = flagged(cells, "tiny_variance")
    assert "Colorado" in set(flags.loc[flags["needs_look"], "domain"])
    assert flagged(cells.assign(pit_cv2=0.5), "tiny_variance").empty


def test_only_the_worst_of_many_tiny_variances_need_a_look(cells):
    tiny = (cells["domain"] == "D7") & ((cells["direct"] / cells["regression"] - 1).abs() > 0.05)
    cells.loc[tiny, "estimate"] = cells["direct"]
    cells.loc[tiny, ["se", "direct_se"]] = 1.0
    flags = flagged(cells.assign(pit_cv2=np.nan), "tiny_variance")
    assert (len(flags), flags["needs_look"].sum()) == (tiny.sum(), 5)


def test_an_uncertain_zero_is_unreliable_with_no_infinite_cv():
    flags = flagged(released("exact-zero-cs-plus"), "unreliable").query("estimate == 0")
    assert len(flags) == 7
    assert flags["detail"].str.startswith("The estimate is zero, with a standard error of").all()


def test_the_best_model_is_the_default():
    names = ["cs", "cs-fv", "mv", "cs-plus", "mv-plus"]
    assert [best_model(names[:count]) for count in range(1, 6)] == ["cs", "cs", "mv", "cs-plus", "mv-plus"]


def test_a_right_model_of_a_rare_trait_in_equal_areas_passes(make_cells):
    rng, cells = np.random.default_rng(0), make_cells(400, periods=1).query("level == 'domain'")
    found = rng.poisson(rng.gamma(4, 0.15, len(cells)))
    mean, variance = (4 + found) / (1 / 0.15 + 1), (4 + found) / (1 / 0.15 + 1) ** 2
    cells = cells.assign(
        direct=found * 10.0, direct_se=found**0.5 * 10, estimate=mean * 10, se=variance**0.5 * 10
    )
    assert not {check.grade for check in check_brown(cells.assign(sampling_variance=mean * 100))} & {
        "warn",
        "fail",
    }
