"""Standard errors of areas A, B, C and the nation. Those written out are from R's survey 4.1.1."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import hadamard

from sae_core.survey.records import direct

FULL = [0.085375754, 0.10446348, 0.052022188, 0.054726131]
JACKKNIFE = [0.087769929, 0.11460493, 0.053655822, 0.054645471]
FRAME = pd.DataFrame(
    {"area": ["A", "B", "C", "D"], "region": ["N", "N", "S", "S"], "offset": [900, 50, 7, 3]}
)


def assert_errors(table, expected):
    np.testing.assert_allclose(table["se"], expected, rtol=1e-7)


def with_replicates(units, factors):
    return units.assign(**{f"rw{r + 1}": units["weight"] * factor for r, factor in enumerate(factors)})


def jackknife_factors(units):
    for (stratum, _), rows in units.groupby(["stratum", "psu"]):
        inside = units["stratum"] == stratum
        n = units["psu"][inside].nunique()
        yield np.where(units.index.isin(rows.index), 0, np.where(inside, n / (n - 1), 1))


def jackknifed(units):
    return with_replicates(units, jackknife_factors(units)).drop(columns=["stratum", "psu"])


def by(method):
    return {"replicate_weights": "rw", "replicate_method": method}


@pytest.mark.parametrize("scale", [1, 1 / 50, 1e-6, 1e6])
def test_strata_and_clusters_cross_areas_and_weights_have_any_scale(people, shares, scale):
    table = shares(people.assign(weight=people["weight"] * scale))
    np.testing.assert_allclose(table["estimate"][:3], [0.4894957983, 0.3771551724, 0.3714285714])
    assert_errors(table, FULL)


def test_strata_alone(people, shares):
    assert_errors(
        shares(people, columns={"cluster": None}), [0.099784441, 0.094575625, 0.089425778, 0.054700182]
    )


def test_a_count_with_no_frame_is_the_weighted_total(people, shares):
    table = shares(people, measure="count", per=None)
    assert table["estimate"]["Nation"] == people["weight"] @ people["outcome"]
    assert_errors(table, [116.54327, 85.685471, 138.45336, 241.07191])


def test_a_share_with_no_frame_is_a_part_of_the_weights(people, shares):
    wholes = [*people.groupby("area")["weight"].sum(), people["weight"].sum()]
    np.testing.assert_allclose(shares(people, per=None), shares(people).mul(wholes, axis=0))


def test_a_frame_scales_the_rate_and_regions_pool_their_respondents(people, shares):
    table = shares(people, FRAME, per=None)
    pooled = shares(people.replace({"area": {"B": "A"}})).loc["A"]
    assert_errors(table.loc[["A", "B", "C", "Nation"]], np.multiply(FULL, [900, 50, 7, 960]))
    np.testing.assert_allclose(table.loc["N"], 950 * pooled)
    assert table.loc["D"].isna().all()


def test_the_fpc_is_a_population_or_a_fraction(people, shares):
    expected = [0.071406794, 0.088567509, 0.044011979, 0.046196107]
    assert_errors(shares(people.assign(fpc=5 * people["stratum"])), expected)
    assert_errors(shares(people.assign(fpc=(people["stratum"] + 1) / (5 * people["stratum"]))), expected)
    assert (shares(people.assign(fpc=1))["se"] == 0).all()


def test_a_second_stage_counts_when_it_has_an_fpc(people, shares):
    units = people.assign(first=5 * people["stratum"], second=40)
    expected = [0.086240924, 0.098935156, 0.061510758, 0.052956532]
    assert_errors(shares(units, columns={"fpc": ["first", "second"]}), expected)


def test_an_impossible_fpc_is_refused_once(people, refused):
    assert "must be the same throughout a stratum" in refused(people.assign(fpc=100 + people["psu"]))
    assert "is 3, but 4 were sampled" in refused(people.assign(fpc=3))


def test_records_that_are_left_out_stay_in_the_design(people, shares):
    expected, out = [0.10105862, 0.10091621, 0.056129147, 0.035252493], people["psu"] == 3
    assert_errors(shares(people, where="psu!=3"), expected)
    assert_errors(shares(people.assign(weight=people["weight"].mask(out, 0))), expected)
    assert_errors(shares(people.assign(outcome=people["outcome"].mask(out))), expected)
    assert not np.allclose(shares(people[~out])["se"], expected, rtol=0.01)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (None, [0.093720352, 0.13124165, 0.06703218, 0.065454982]),
        ("average", [0.11156554, 0.14301616, 0.070954173, 0.074431011]),
        ("certainty", [0.091092883, 0.1167722, 0.05793384, 0.060772666]),
    ],
)
def test_a_lone_cluster(people, shares, rule, expected):
    assert_errors(shares(people[10:], lone_clusters=rule), expected)
    warnings = direct(people[10:], lone_clusters=rule).warnings
    assert ['1 stratum with a single cluster: "1"' in text for text in warnings] == [True] * (rule is None)


def test_an_area_in_one_cluster_has_a_variance_of_exactly_zero(people):
    result = direct(people.assign(area=people["area"].mask(people.index < 10, "Z")), measure="mean")
    assert result.table.set_index("domain")["variance"]["Z"] == 0
    assert any('"Z". The models take it as unknown' in note for note in result.notes)


def test_each_period_is_a_sample_of_its_own(people, shares):
    later = people[people["psu"] != 3]
    both = shares(pd.concat([people.assign(year=2020), later.assign(year=2021)]))
    assert_errors(both, [*FULL, *shares(later)["se"]])


def test_industries_are_one_sample_only_if_they_share_clusters(people, shares):
    shared = people.assign(industry=np.where((people["psu"] == 3) | (people.index % 5 == 0), "x", "y"))
    assert_errors(shares(shared)[4:], shares(shared, where="industry=y")["se"])
    apart = pd.concat([people.assign(industry="x"), people.assign(industry="y", psu=people["psu"] + 10)])
    assert_errors(shares(apart), FULL * 2)


def test_a_stratified_jackknife_is_told_from_its_weights(people, shares):
    units = jackknifed(people)
    assert_errors(shares(units, **by("jackknife")), JACKKNIFE)
    assert not direct(units, **by("jackknife")).warnings
    about_estimate = shares(units, replicate_centre="estimate", **by("jackknife"))
    assert_errors(about_estimate, [0.087800225, 0.11501694, 0.053658999, 0.054645585])
    corrected = shares(units.assign(fpc=5 * people["stratum"]), **by("jackknife"))
    assert_errors(corrected, [0.073506565, 0.097269195, 0.045469319, 0.046129295])


def test_replicates_may_be_factors_or_written_with_commas(people, shares):
    units = jackknifed(people)
    text = units.to_csv(index=False, sep=";", decimal=",").encode()
    assert_errors(shares(text, **by("jackknife")), JACKKNIFE)
    factors = units.filter(like="rw").div(units["weight"], axis=0)
    assert_errors(shares(units.assign(**factors), **by("jackknife")), JACKKNIFE)


def test_a_calibrated_jackknife_is_counted_from_its_strata_or_guessed_with_a_warning(people, shares):
    noise = np.random.default_rng(0).normal(1, 0.02, (9, len(people)))
    units = with_replicates(people, np.array(list(jackknife_factors(people))) * noise)
    expected = shares(units, replicate_scale=[1 / 2] * 2 + [2 / 3] * 3 + [3 / 4] * 4, **by("jackknife"))["se"]
    assert_errors(shares(units, **by("jackknife")), expected)
    assert not direct(units, **by("jackknife")).warnings
    assert_errors(shares(units.drop(columns="stratum"), **by("jackknife")), expected)
    assert "strata of 2, 3 or 4" in direct(units.drop(columns="stratum"), **by("jackknife")).warnings[0]


@pytest.mark.parametrize("noise", [0, 0.01, 0.08])
def test_a_jackknife_of_random_groups_has_no_strata_however_it_was_calibrated(people, shares, noise):
    factors = [np.where(people.index % 45 == group, 0, 45 / 44) for group in range(45)]
    units = with_replicates(people, factors * np.random.default_rng(0).normal(1, noise, (45, len(people))))
    expected = shares(units, replicate_scale=44 / 45, **by("jackknife"))["se"]
    assert_errors(shares(units, **by("jackknife")), expected)


@pytest.fixture
def paired(people):
    """Seven strata of two clusters, and for each of eight replicates, which cluster of each it raises."""
    units = people.assign(stratum=people.index % 7, psu=people.index // 45)
    return units, hadamard(8)[:, 1 + units["stratum"]] * (2 * units["psu"].to_numpy() - 1)


@pytest.mark.parametrize(("method", "step"), [("brr", 1), ("fay", 0.5), ("fay", 0.7), ("sdr", 0.5)])
def test_balanced_replicates_give_a_total_its_exact_variance(paired, method, step):
    units, signs = paired
    result = direct(with_replicates(units, 1 + step * signs), **by(method))
    np.testing.assert_allclose(result.table["variance"], direct(units).table["variance"])
    assert not result.warnings


def test_a_bootstrap_divides_by_one_less_than_its_replicates(paired):
    units, signs = paired
    table = direct(with_replicates(units, 1 + signs), **by("bootstrap")).table
    np.testing.assert_allclose(table["variance"], direct(units).table["variance"] * 8 / 7)


def test_a_jackknife_with_one_replicate_for_each_pair(paired):
    units, _ = paired
    factors = [np.where(units["stratum"] == stratum, 2 * units["psu"], 1) for stratum in range(7)]
    table = direct(with_replicates(units, factors), replicate_centre="estimate", **by("jackknife")).table
    np.testing.assert_allclose(table["variance"], direct(units).table["variance"])


def test_the_wrong_method_is_noticed(paired, people, refused):
    units, signs = paired
    assert "vary 0.5 times as much" in direct(with_replicates(units, 1 + signs / 2), **by("brr")).warnings[0]
    assert "times as much" in direct(jackknifed(people), **by("bootstrap")).warnings[0]
    assert "not a jackknife's" in refused(with_replicates(units, 1 + signs), **by("jackknife"))


def test_replicates_that_miss_an_area_are_reported(paired):
    units, signs = paired
    units = with_replicates(units, 1 + signs).assign(area=units["area"].mask(units.index < 2, "Z"))
    result = direct(units, measure="mean", **by("brr"))
    assert "in 1 area, some replicates hold no respondent" in result.warnings[0]
    assert result.table["variance"].notna().all()


@pytest.mark.parametrize(
    "pattern",
    ["pwgtp", "PWGTP*", "PWGTP[0-9]+", r"^pwgtp\d+$", "pwgtp1-pwgtp9", [f"PWGTP{r}" for r in range(1, 10)]],
)
def test_a_pattern_never_takes_the_full_weight(people, shares, pattern):
    units = jackknifed(people).rename(
        columns=lambda name: name.replace("rw", "PWGTP").replace("weight", "PWGTP")
    )
    assert_errors(shares(units, replicate_weights=pattern, replicate_method="jackknife"), JACKKNIFE)


def test_replicates_are_never_passed_over_in_silence(people, refused):
    units = jackknifed(people).rename(columns=lambda name: name.replace("rw", "repwt"))
    assert "(--replicate-weights repwt --replicate-method" in direct(units).warnings[0]
    assert "need their method" in refused(units, replicate_weights="repwt")
    assert "Name the columns" in refused(units, replicate_method="brr")
    assert 'Did you mean "repwt"?' in refused(units, **by("jackknife"))
    blank = units.assign(repwt2=np.nan, repwt3=np.nan)
    assert "is blank" in refused(blank, replicate_weights="repwt", replicate_method="jackknife")
