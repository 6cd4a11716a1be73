from sae_core.cli import main
from sae_core.survey import read_survey

UNITS = "area,stratum,weight,size,jobs,month\n007,1,10,20,1,Jan 2020\n007,1,10,30,4,Jan 2020\n"


def test_records_become_a_table_that_can_be_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "units.csv").write_text(UNITS)
    (tmp_path / "frame.csv").write_text("code,staff\n007,6000\n008,900\n")
    columns = ["--column=count=jobs", "--column=offset=staff", "--frame-column=domain=code"]
    assert main(["direct", "units.csv", "--frame=frame.csv", "--out=direct.csv", *columns]) == 0
    table = read_survey("direct.csv").table
    # R = 50 / 500, residuals are -1 and 1 with variance 2, and N² / n = 20² / 2.
    assert table.loc[0, ["period", "domain", "estimate", "variance", "n"]].tolist() == [
        "2020-01",
        "007",
        600,
        400,
        2,
    ]
    assert table.loc[1, ["domain", "n"]].tolist() == ["008", 0]
