"""Respondent files as people have them. Their names and figures are invented."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sae_core.cli import main
from sae_core.survey import read_survey
from sae_core.survey.records import direct

CASES = Path(__file__).parent / "cases"
ESTIMATES = [5000, 14000, 1500]
SIMPLE = [1915, 4099, 806]


@pytest.mark.parametrize(
    ("name", "options", "estimates", "errors"),
    [
        ("records-clusters.csv", [], ESTIMATES, [3786, 8246, 1500]),
        ("records-weights-average-one.csv", [], ESTIMATES, SIMPLE),
        ("records-unequal-weights.csv", [], None, [1968, 5896, 1657]),
        ("records-persons-no-size.csv", [], ESTIMATES, SIMPLE),
        ("records-labelled-outcome.dta", ["--column", "count=poor"], ESTIMATES, SIMPLE),
    ],
)
def test_the_case_gets_its_right_value(name, options, estimates, errors, tmp_path, capsys):
    out, frame = tmp_path / "direct.csv", CASES / "records-frame.csv"
    assert main(["direct", str(CASES / name), "--frame", str(frame), "--out", str(out), *options]) == 0
    assert "warning" not in capsys.readouterr().err
    table = read_survey(out).table.query("level == 'domain'")
    if estimates is None:
        units = pd.read_csv(CASES / name)
        sums = units.assign(count=units["count"] * units["weight"]).groupby("area").sum()
        estimates = sums["count"] / sums["weight"] * [16000, 32000, 8000]
    np.testing.assert_allclose(table["estimate"], estimates)
    assert np.sqrt(table["variance"]).round().tolist() == errors


def test_a_status_code_is_not_taken_for_a_size():
    result = direct(CASES / "records-status-code.csv", columns={"count": "poor"}, measure="share", per=100)
    assert result.table["estimate"].iloc[-1] == pytest.approx(25.02, abs=0.005)
    assert ["(--column size=employment)" in warning for warning in result.warnings] == [True]


def test_an_area_that_one_year_missed_is_imputed():
    result = direct(CASES / "records-area-unsampled-one-year.csv", columns={"count": "poor"}, measure="share")
    survey = read_survey(result.table)
    assert (survey.table["estimate"].isna().sum(), survey.omitted, survey.warnings) == (2, (), ())


def test_lone_clusters_of_a_total_are_centred_as_in_r():
    """The standard errors of R's survey 4.5."""
    table = direct(CASES / "records-lone-clusters.csv", columns={"count": "y"}).table
    assert (table["variance"] ** 0.5).round().tolist() == [1105, 928, 1027, 1770]


def test_other_columns_of_a_respondent_are_not_taken_for_its_cell():
    units = pd.read_csv(CASES / "records-area-unsampled-one-year.csv").rename(columns={"year": "birth_year"})
    more = units.assign(ward_code=units.index // 5, item=units.index % 2)
    tables = [
        direct(one, columns={"count": "poor"}).table for one in (units.drop(columns="birth_year"), more)
    ]
    pd.testing.assert_frame_equal(*tables)
