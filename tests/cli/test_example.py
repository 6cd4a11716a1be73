import pandas as pd
import pytest

from sae_core.cli import main
from sae_core.survey import read_survey


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "parquet"])
def test_a_written_example_is_the_example_and_still_simulated(tmp_path, suffix):
    path = tmp_path / f"mine.{suffix}"
    assert main(["example", "one-month", "--out", str(path)]) == 0
    survey = read_survey(path)
    assert survey.simulated
    pd.testing.assert_frame_equal(
        *(one.table.drop(columns="row") for one in (survey, read_survey("one-month")))
    )


def test_an_unknown_example_lists_the_others(tmp_path, capsys):
    assert main(["example", "jolt", "--out", str(tmp_path / "x.csv")]) == 2
    assert "jolts, jolts-items, one-month and poverty" in capsys.readouterr().err


def test_the_real_example_is_credited_and_reads_back_as_percentages(tmp_path, capsys):
    assert main(["example", "poverty", "--out", str(tmp_path / "poverty.csv")]) == 0
    assert "US Census Bureau" in capsys.readouterr().err
    survey = read_survey(tmp_path / "poverty.csv")
    assert (survey.measure.noun, survey.simulated) == ("percentage", True)
    pd.testing.assert_frame_equal(survey.table, read_survey("poverty").table)
