import numpy as np
import pandas as pd
import pytest

from sae_core.measures import Measure
from sae_core.survey.files.writing import csv_bytes
from sae_core.survey.summary import describe, input_layout


def per(counties, size):
    return counties.assign(
        **{name: size * counties[name] / counties["population"] for name in ("estimate", "se")}
    )


@pytest.mark.parametrize(
    ("header", "size", "advice"),
    [
        ("Deaths per 100,000", 100_000, "(--measure count --per 100000)"),
        ("rate_per_1000", 1000, "(--measure count --per 1000)"),
        ("pct_poor", 100, "(--measure share --per 100)"),
        ("MedianIncome", 300_000, "(--measure mean)"),
        ("estimate", 100_000, "--per N"),
    ],
)
def test_an_undeclared_rate_stops_with_one_message(refusal, counties, header, size, advice):
    table = per(counties, size).round().rename(columns={"estimate": header})
    for sized in (table, table.drop(columns="population")):
        message = refusal(sized)
        assert (
            advice in message or (header == "estimate" and "--measure mean" in message),
            message.count("\n"),
        ) == (True, 0)


def test_a_declared_count_is_believed_and_an_average_that_grows_is_a_count(read, assert_counties, counties):
    assert read(per(counties, 100).round(), measure="count").measure == Measure()
    assert_counties(counties.rename(columns={"estimate": "annual average"}))


def test_a_rare_count_is_not_taken_for_a_rate(read, counties):
    found = 40 * np.array([1, 1, 2, 0, 1, 0, 1, 1, 2, 0, 1, 1])
    assert read(counties.assign(estimate=found, se=found)).warnings == ()


def test_a_count_that_is_a_share_is_pointed_out(read, counties):
    def says(survey):
        return any("looks like a share" in note for note in survey.notes)

    openings = counties.assign(estimate=counties["estimate"] / 5, se=counties["se"] / 20)
    assert [says(read(counties)), says(read(counties, measure="share")), says(read(openings))] == [
        True,
        False,
        False,
    ]


def test_a_share_stays_within_its_whole(refusal, counties):
    over = counties.assign(estimate=[50_000, *counties["estimate"][1:]])
    assert "row 2 (Alder): estimate is 50,000, but a share cannot exceed its whole" in refusal(
        over, measure="share"
    )
    percentages = per(counties, 100)
    assert "(--per 100)" in refusal(percentages, measure="share", per=1)
    percentages.loc[1, "estimate"] = 101
    assert "row 3 (Birchmoor): estimate is 101.0, but must be at most 100" in refusal(
        percentages, measure="share", per=100
    )


def test_a_mean_may_be_negative_and_needs_neither_offset_nor_n(read, refusal):
    table = pd.DataFrame(
        {"level": ["domain"] * 3 + ["nation"], "area": list("ABCD"), "estimate": [-2.5, 0, 4, 1], "cv": 0.2}
    )
    survey = read(table, measure="mean")
    assert survey.table[["estimate", "variance"]].to_numpy().tolist() == [
        [-2.5, 0.25],
        [0, 0],
        [4, pytest.approx(0.64)],
    ]
    assert (survey.has_offsets, survey.has_respondents, survey.warnings) == (False, False, ())
    assert describe(survey)["Estimates"].startswith("-2.5 to 4")
    assert "no column was found for offset" in refusal(table, per=100)
    assert "no offset to divide it by" in refusal(table.assign(x=3), measure="mean", covariates=["x:count"])
    assert "If that means missing" in read(table.replace(-2.5, -999), measure="mean").warnings[0]


def test_the_table_as_read_keeps_its_measure(read, counties):
    survey = read(per(counties, 100).drop(columns="population"), measure="share", per=100)
    again = read(csv_bytes(input_layout(survey)))
    assert again.measure == Measure("share", 100)
    pd.testing.assert_frame_equal(again.table, survey.table)


def test_a_total_of_percentages_is_their_weighted_mean(read, counties):
    whole = pd.DataFrame([{"area": "All", "level": "nation", "estimate": 14.7, "se": 0.9}])
    table = pd.concat([per(counties, 100), whole])
    assert read(table, measure="share", per=100).warnings == ()
    assert "far from the weighted mean" in read(table.replace(14.7, 40), measure="share", per=100).warnings[0]


def test_the_error_of_a_mean_is_not_paired_with_a_sum(assert_counties, refusal, counties):
    means = per(counties, 1)
    table = counties.assign(mean=means["estimate"], se=means["se"])
    assert 'It seems to be the error of "mean"' in refusal(table)
    assert_counties(table.rename(columns={"se": "mean_se"}).assign(estimate_se=counties["se"]))


def test_a_weighted_n_is_known_by_its_size_or_its_neighbour(read, counties):
    weighted = counties.assign(n=counties["population"] * 0.47)
    assert not read(weighted).has_respondents
    assert read(weighted.assign(n_unweighted=counties["n"])).table["n"].tolist() == counties["n"].tolist()


@pytest.mark.parametrize(
    ("spoil", "advice"),
    [
        (
            lambda table: table.assign(estimate=table["estimate"] / 1000, se=table["se"] / 1000),
            "--thousands estimate",
        ),
        (lambda table: table.assign(population=table["population"] / 1000), "--thousands offset"),
        (lambda table: table.rename(columns={"se": "variance"}), "se=variance"),
        (lambda table: table.assign(se=100 * table["se"] / table["estimate"]), "cv_percent=se"),
        (lambda table: table.rename(columns={"estimate": "population", "population": "estimate"}), "swapped"),
    ],
)
def test_thousands_are_advised_only_for_their_own_cause(read, counties, spoil, advice):
    (warning,) = read(spoil(counties)).warnings
    assert advice in warning
    assert ("--thousands" in warning) == ("--thousands" in advice)


def test_the_census_percentage_in_poverty(read, shared_data):
    content = (shared_data / "ACSST1Y2023.S1701-Data.csv").read_bytes()
    survey = read(content, columns={"estimate": "S1701_C03_001E"}, measure="share", per=100)
    assert survey.table.loc[0, ["estimate", "variance"]].tolist() == pytest.approx(
        [15.6, (0.5 / 1.6449) ** 2], rel=1e-3
    )
    assert (len(survey.table), survey.has_offsets) == (52, False)
