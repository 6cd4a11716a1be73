import pytest

from sae_core.cli import main

TABLE = "place,hired,err,staff,firms\nOhio,1200,300,40000,9\nIowa,800,250,21000,4\nUtah,950,200,30500,7\n"
COLUMNS = [
    f"--column={pair}" for pair in ("domain=place", "estimate=hired", "se=err", "offset=staff", "n=firms")
]


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.csv").write_text(TABLE)
    return tmp_path / "t.csv"


def test_it_says_what_was_read(capsys):
    assert main(["validate", "t.csv", *COLUMNS]) == 0
    out, err = capsys.readouterr()
    assert out.startswith("t.csv: 3 rows, ready to fit.")
    assert "3 (Ohio; Iowa; Utah)" in out
    assert "census regions" in err


def test_problems_go_to_standard_error_with_status_2(table, capsys):
    table.write_text(TABLE.replace("21000", "0").replace("950", "x1"))
    assert main(["validate", "t.csv", *COLUMNS]) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert 't.csv, row 3 (Iowa): offset (column "staff") is 0, but must be above zero.' in err
    assert "row 4 (Utah): estimate" in err


def test_a_saved_mapping_serves_again_and_can_be_overridden(tmp_path):
    assert main(["validate", "t.csv", *COLUMNS, "--thousands=offset", "--save-mapping=m.json"]) == 0
    assert main(["validate", "t.csv", "--mapping=m.json", "--column=region=", "--out=clean.csv"]) == 0
    assert (tmp_path / "clean.csv").read_text().splitlines()[:2] == [
        "level,domain,region,estimate,variance,n,offset",
        "domain,Ohio,,1200,90000,9,40000000",
    ]


def test_the_input_is_never_overwritten(table, capsys):
    assert main(["validate", "t.csv", *COLUMNS, "--out=./t.csv"]) == 2
    assert "would be overwritten" in capsys.readouterr().err
    assert table.read_text() == TABLE
