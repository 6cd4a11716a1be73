import numpy as np
import pandas as pd
import pyreadstat
import pytest

from sae_core.measures import Measure
from sae_core.survey import read_survey
from sae_core.survey.records import direct

FRAME = pd.DataFrame({"area": ["A", "B", "C"], "population": [9000, 5000, 7000]})


@pytest.fixture
def expected(people, shares):
    """The first five gave no answer."""
    return shares(people.assign(outcome=people["outcome"].mask(people.index < 5)))


def coded(people, yes, no, neither):
    codes = [neither if row < 5 else yes if answer else no for row, answer in people["outcome"].items()]
    return people.assign(outcome=codes)


@pytest.mark.parametrize(
    "codes",
    [(True, False, None), ("TRUE", "FALSE", "NA"), ("Y", "N", ""), ("yes ", "No", "Don't know"),
     ("1. Yes", "2. No", "9. Refused"), ("1.0", "0.0", ".")],
)  # fmt: skip
def test_yes_and_no_in_words(people, shares, expected, codes):
    pd.testing.assert_frame_equal(shares(coded(people, *codes)), expected)


@pytest.mark.parametrize(
    ("write", "name"), [(pyreadstat.write_dta, "u.dta"), (pyreadstat.write_sav, "u.sav")]
)
@pytest.mark.parametrize(
    "labels",
    [
        {1: "Poor", 0: "Not poor", 9: "Missing"},
        {1: "Yes", 2: "No", 7: "Don't know"},
        {2: "Yes", 1: "No", 0: "NIU"},
    ],
)
def test_labelled_outcomes(people, shares, expected, tmp_path, write, name, labels):
    write(coded(people, *labels), str(tmp_path / name), variable_value_labels={"outcome": labels})
    pd.testing.assert_frame_equal(shares(tmp_path / name), expected)


def test_labelled_categories_need_a_yes_and_areas_match_by_code(people, shares, refused, expected, tmp_path):
    labels = {"outcome": {1: "Employed", 2: "Unemployed", 3: "Under 16"}, "area": {1: "A", 2: "B", 3: "C"}}
    units = coded(people, 2, 1, 3).assign(area=people["area"].map({"A": 1, "B": 2, "C": 3}))
    pyreadstat.write_dta(units, str(path := tmp_path / "u.dta"), variable_value_labels=labels)
    assert 'holds categories, not amounts: 1 "Employed", 2 "Unemployed"' in refused(path)
    pd.testing.assert_frame_equal(shares(path, yes="unemployed", missing=3), expected)
    table = shares(path, FRAME.assign(area=["01", "02", "03"]), yes=2, missing="Under 16")
    np.testing.assert_allclose(table, expected)


def test_bare_codes_are_not_taken_for_amounts_in_silence(people, shares, refused, expected):
    units = coded(people, 1, 2, 9)
    assert "is only ever 1, 2 and 9, which look like codes" in direct(units).warnings[0]
    assert "look like codes" in refused(units, measure="share")
    pd.testing.assert_frame_equal(shares(units, yes=1, missing=9), expected)
    assert (
        "look like codes"
        in direct(units.assign(outcome=units["outcome"].mask(units.index > 80, 3))).warnings[0]
    )
    assert 'is never "3"' in refused(units, yes=3)
    assert "(--missing 9999999)" in direct(coded(people, 500, 20, 9999999), measure="mean").warnings[0]
    assert "holds categories" in refused(coded(people, "own", "rent", "other"))


def test_only_a_mean_may_be_negative(people, shares, refused):
    units = people.assign(outcome=10 * people["outcome"] - 7)
    means, proportions = shares(units, measure="mean", per=None), shares(people)
    np.testing.assert_allclose(means, 10 * proportions - [7, 0])
    assert "is -7, but must be zero or more" in refused(units)


def test_records_left_out_are_reported_and_not_counted(people):
    units = people.assign(outcome=people["outcome"].mask(people.index == 4))
    units.loc[[0, 1], "weight"], units.loc[2, "weight"] = 0, np.nan
    result = direct(units, FRAME)
    share = units["weight"][4] / units["weight"].sum()
    assert [text.removeprefix("respondents: left out for ") for text in result.warnings] == [
        "a weight of zero: 2 records (rows 1 and 2).",
        "a missing weight: 1 record (row 3).",
        f"a missing outcome: 1 record (row 5), with {share:.1%} of the weight.",
    ]
    assert result.records == result.table["n"].iloc[-1] == 86


def test_one_cause_gets_one_message(people, refused):
    assert "must be zero or more" in refused(people.assign(weight=-people["weight"]))
    assert "cluster" in refused(people.assign(psu=people["psu"].mask(people.index < 50)))
    assert 'no row for the domain "A" or "B"' in refused(people, FRAME[2:])
    assert "(--where area!=)" in refused(people.replace("A", ""))
    assert "no record has both" in refused(people.assign(outcome=np.nan))
    assert "no frame was given" in refused(people, columns={"offset": "weight"})


def test_records_with_no_area_can_be_left_out(people, shares):
    table = shares(people.replace("A", ""), where="area!=")
    pd.testing.assert_frame_equal(table[:2], shares(people)[1:3])


@pytest.mark.parametrize(
    "names",
    [("SDMVSTRA", "SDMVPSU", "WTMEC2YR"), ("_STSTR", "_PSU", "_LLCPWT"), ("v022", "v021", "v005"),
     ("STRATA", "CLUSTER", "PERWT")],
)  # fmt: skip
def test_the_design_of_public_surveys_is_found_by_name(people, shares, names):
    units = people.assign(
        psu="EA" + people["psu"].astype(str), stratum="Zone " + people["stratum"].astype(str)
    )
    units = units.rename(columns=dict(zip(("stratum", "psu", "weight"), names, strict=True)))
    pd.testing.assert_frame_equal(shares(units), shares(people))


@pytest.mark.parametrize("name", ["school_cluster", "hhid"])
def test_a_likely_cluster_is_not_passed_over_in_silence(people, name):
    units = people.rename(columns={"psu": name})
    assert f"(--column cluster={name})" in direct(units).warnings[0]
    assert not direct(units, columns={"cluster": None}).warnings


def test_clusters_that_are_numbered_anew_in_each_area_draw_a_warning(people):
    units = people.drop(columns="stratum")
    assert "numbered anew" in direct(units).warnings[0]
    assert not direct(units, columns={"stratum": "area"}).warnings


def test_areas_or_regions_may_be_the_strata(people, shares):
    expected = shares(people.assign(stratum=people["area"]))
    units = people.drop(columns="stratum")
    pd.testing.assert_frame_equal(shares(units, FRAME, columns={"stratum": "area"}), expected)
    renamed = units.rename(columns={"area": "stratum"})
    pd.testing.assert_frame_equal(shares(renamed, columns={"domain": "stratum"}), expected)
    regional = [table.assign(region="North " + table["area"]) for table in (units, FRAME)]
    table = shares(*regional, columns={"stratum": "region"})
    np.testing.assert_allclose(table[3:], expected)


def test_body_weight_is_not_taken_for_the_sampling_weight_in_silence(people):
    units = people.assign(finalwgt=people["weight"], weight=70)
    assert 'and not "finalwgt"' in direct(units).warnings[0]
    assert not direct(units, columns={"weight": "finalwgt"}).warnings


def test_being_employed_is_not_a_size(people, shares):
    pd.testing.assert_frame_equal(shares(people.assign(emp=people.index % 2)), shares(people))


def test_firms_with_no_size_column_draw_a_warning(people):
    firms = people.assign(outcome=people.index % 6)
    assert "(--column size=NAME)" in direct(firms, FRAME.assign(population=1e6)).warnings[0]


def test_rescaled_weights_give_no_totals(people, refused):
    units = people.assign(weight=people["weight"] / people["weight"].mean())
    assert "do not add up to the population" in refused(units)
    assert "offset" not in direct(units, measure="share", per=100).table


def test_regions_come_from_the_respondents_or_from_geography(people, refused):
    table = direct(people.assign(region=people["area"].map({"A": "N", "B": "N", "C": "S"}))).table
    assert table["domain"].tolist() == ["A", "B", "C", "N", "S", "Nation"]
    assert table["offset"].iloc[-1] == people["weight"].sum()
    states = direct(people.replace({"A": "Ohio", "B": "Iowa", "C": "Utah"})).table
    assert states["region"].tolist()[:3] == ["Midwest", "Midwest", "West"]
    assert "lie in several regions" in refused(people.assign(region=people["stratum"]))


@pytest.mark.parametrize("frame", [None, FRAME, FRAME[["area"]]])
@pytest.mark.parametrize("measure", [Measure("share", 100), Measure("mean")])
def test_the_table_says_what_it_measures(people, frame, measure):
    table = direct(people, frame, measure=measure.kind, per=measure.per).table
    survey = read_survey(table.to_csv(index=False).encode())
    assert survey.measure == measure
    assert survey.has_offsets == (frame is None or "population" in frame)
    np.testing.assert_allclose(survey.table["variance"][:3], table["variance"][:3])
