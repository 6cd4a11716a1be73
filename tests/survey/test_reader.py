import io
import pickle

import numpy as np
import pandas as pd
import pytest

from sae_core.errors import InputError
from sae_core.survey import EXAMPLES, read_survey
from sae_core.survey.findings import TableError


def test_a_clean_table_is_read_as_written(read, text):
    survey = read(text)
    assert survey.table.iloc[1].to_dict() == {
        "industry": "", "period": "2014-01", "step": 2014 * 12, "level": "domain", "domain": "Brin",
        "region": "North", "estimate": 15300, "variance": 2100.25**2, "n": 48, "offset": 502000,
        "controlled": False, "row": 3, "predictor:synthetic_rate": 0.0295,
    }  # fmt: skip
    assert np.isnan(survey.table["estimate"][2])
    assert (survey.notes, survey.warnings, survey.simulated) == ((), (), False)


def test_a_dataframe_and_an_open_file_read_alike(assert_clean, typed, text):
    before = typed.copy()
    assert_clean(read_survey(typed))
    pd.testing.assert_frame_equal(typed, before)
    dated = typed.assign(period=pd.to_datetime(typed["period"]), region=typed["region"].astype("category"))
    assert_clean(read_survey(dated.convert_dtypes().set_index(["domain", "period"])))
    assert_clean(read_survey(io.StringIO(text)))


def test_every_problem_is_reported_at_once_with_its_place(refusal, cells):
    cells.loc[2, "offset"] = "0"
    cells.loc[3, "estimate"] = "ten"
    cells.loc[5, "se"] = "-4"
    cells.loc[7, "period"] = "soon"
    cells.loc[8, "domain"] = ""
    assert refusal(cells.rename(columns={"estimate": "openings"})).splitlines() == [
        "t.csv, row 2 (Aval, 2014-01): offset is 0, but must be above zero.",
        't.csv, row 3 (Brin, 2014-01): estimate (column "openings") is "ten", but must be a number, '
        "or blank.",
        "t.csv, row 5 (Dune, 2014-01): se is -4, but must be zero or more.",
        't.csv, row 7 (Brin): period is "soon", but must be a month, quarter or year, such as 2014-01, '
        "2014Q1 or 2014.",
        "t.csv, row 8 (2014-02): domain is blank, but must be the area's name or code.",
    ]


def test_a_problem_in_many_rows_is_cut_short_but_counted(refusal):
    lines = refusal(
        "domain,estimate,se,offset\n" + "".join(f"d{i},500,90,0\n" for i in range(40))
    ).splitlines()
    assert len(lines) == 1
    assert "Likewise in 39 more rows: 3 (d1), 4 (d2)" in lines[0]


def test_a_refusal_can_cross_between_processes():
    error = pickle.loads(pickle.dumps(TableError(["one", "two"], notes=["read"])))
    assert (str(error), error.notes) == ("one\ntwo", ("read",))


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_examples_are_simulated_and_raise_no_alarm(name):
    survey = read_survey(name)
    assert survey.simulated
    assert survey.table["truth"].notna().all()
    assert survey.warnings == ()


def test_a_column_named_truth_is_not_taken_for_the_truth(read, cells):
    assert "truth" not in read(cells.assign(truth="1")).table


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="jolt: there is no such file, and the examples are jolts"):
        read_survey("jolt")
    with pytest.raises(InputError, match="is a folder"):
        read_survey(tmp_path)


def test_the_county_table_as_found_equals_the_clean_one(shared_data):
    clean = read_survey(shared_data / "acs_county_poverty.csv")
    found = read_survey(
        shared_data / "acs_county_poverty_as_found.csv", columns={"offset": "pep"}, covariates=["snap:count"]
    )
    assert clean.table["level"].value_counts().to_dict() == {"domain": 3144, "region": 51}
    assert ["Kalawao" in warning for warning in clean.warnings + found.warnings] == [True, True]
    counties, ours = clean.table[:3144], found.table
    rounded = ["variance", "predictor:synthetic_rate", "predictor:snap"]
    pd.testing.assert_frame_equal(
        *(table.drop(columns=rounded, errors="ignore") for table in (counties, ours))
    )
    # The clean file gives standard errors to three decimals and rates to six.
    np.testing.assert_allclose(ours["variance"] ** 0.5, counties["variance"] ** 0.5, rtol=0, atol=0.00051)
    np.testing.assert_allclose(
        ours["predictor:snap"], counties["predictor:synthetic_rate"], rtol=0, atol=5.1e-7
    )


def test_a_census_download_needs_only_two_columns_named(shared_data):
    survey = read_survey(
        shared_data / "ACSST1Y2023.S1701-Data.csv",
        columns={"estimate": "S1701_C02_001E", "offset": "S1701_C01_001E"},
    )
    states = survey.table.set_index("domain")
    assert len(states) == 52
    assert states.loc["Alabama", ["region", "estimate", "offset"]].tolist() == ["South", 773166, 4960839]
    assert states.loc["Alabama", "variance"] ** 0.5 == pytest.approx(24550 / 1.645, rel=1e-4)
    assert ["Puerto Rico" in warning for warning in survey.warnings] == [True]
