import io
import json

import openpyxl
import pandas as pd
import pytest

from sae_core.errors import InputError
from sae_core.survey import load_survey, save_survey
from sae_core.survey.files.writing import csv_bytes, unguard, write_table
from sae_core.survey.options import ReadOptions
from sae_core.survey.summary import input_layout

RISKY = ["=1+1", "+1", "-x", "@a", "\t=b", " =c", "'=d", "a\r=e"]


def test_a_stored_survey_comes_back_whole(read, cells, tmp_path):
    survey = read(cells.rename(columns={"n": "respondents"}), covariates=["synthetic_rate:unlogged"])
    save_survey(survey, tmp_path)
    loaded = load_survey(tmp_path)
    pd.testing.assert_frame_equal(loaded.table, survey.table, check_exact=True)
    assert vars(loaded) | {"table": None} == vars(survey) | {"table": None}

    (tmp_path / "input.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match="later version"):
        load_survey(tmp_path)


def test_the_table_as_read_reads_the_same_again(read, cells):
    cells.loc[2, "se"] = "*****"
    survey = read(cells.replace("Brin", "=Brin"))
    pd.testing.assert_frame_equal(read(csv_bytes(input_layout(survey))).table, survey.table, check_exact=True)


def test_text_cannot_become_a_formula_and_numbers_stay_numbers():
    back = pd.read_csv(io.BytesIO(csv_bytes(pd.DataFrame({"=name": RISKY, "value": -1.5}))))
    assert list(back) == ["'=name", "value"]
    assert back["'=name"].tolist() == [f"'{text}" for text in RISKY[:-1]] + RISKY[-1:]
    assert unguard(back["'=name"]).tolist() == RISKY
    assert set(back["value"]) == {-1.5}


def test_nor_in_a_workbook(tmp_path):
    write_table(pd.DataFrame({"name": ["=1+1", "{=1+1}"]}), tmp_path / "t.xlsx")
    assert [cell.data_type for cell in openpyxl.load_workbook(tmp_path / "t.xlsx").active["A"]] == ["s"] * 3


def test_a_mapping_comes_back_whole():
    options = ReadOptions(
        {"industry": ["a", "b"], "region": None}, ["x:count"], 0.95, ["offset"], decimal="comma"
    )
    assert ReadOptions.from_json(options.to_json(), "m.json") == options


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[1]", "not a saved mapping"),
        ('{"format": 2}', "later version"),
        ('{"format": 1, "moe_level": 90}', "moe_level is 90"),
        ('{"format": 1, "encoding": "hex"}', 'encoding is "hex"'),
    ],
)
def test_a_bad_mapping_is_explained(text, message):
    with pytest.raises(InputError, match=message):
        ReadOptions.from_json(text, "m.json")
