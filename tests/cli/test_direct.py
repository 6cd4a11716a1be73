import pytest

from sae_core.cli import main
from sae_core.survey import read_survey
from sae_core.survey.options import ReadOptions
from sae_core.survey.records.choices import Choices, Estimator

UNITS = "area,stratum,weight,size,jobs,month\n007,1,10,20,1,Jan 2020\n007,1,10,30,4,Jan 2020\n"


def test_records_become_a_table_that_can_be_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "units.csv").write_text(UNITS)
    (tmp_path / "frame.csv").write_text("code,staff\n007,6000\n008,900\n")
    columns = ["--column=count=jobs", "--column=offset=staff", "--frame-column=domain=code"]
    assert main(["direct", "units.csv", "--frame=frame.csv", "--out=direct.csv", *columns]) == 0
    table = read_survey("direct.csv").table
    # R = 50 / 500 and residuals are -1 and 1, so the scores are ±10 / 500 and R has variance 2 · 2 · 0.02².
    assert table.loc[0, ["period", "domain", "estimate", "variance", "n"]].tolist() == [
        "2020-01",
        "007",
        600,
        pytest.approx(6000**2 * 0.0016),
        2,
    ]
    assert table.loc[1, ["domain", "n"]].tolist() == ["008", 0]


def test_replicate_weights_need_no_frame_and_a_mapping_holds_the_options(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "u.csv").write_text("area,w,tenure,w1,w2\nA,10,own,15,5\nA,10,rent,5,15\nA,10,?,10,10\n")
    flags = (
        "--column outcome=tenure --yes own --missing ? --measure share --per 100 --replicate-weights w1,w2"
    )
    assert (
        main(["direct", "u.csv", "--out=a.csv", *flags.split(), "--replicate-method=fay", "--fay=0.5"]) == 0
    )
    # The replicates give 75 and 25, and each squared departure counts 1 / (2 · 0.5²).
    assert read_survey("a.csv").table.loc[0, ["estimate", "variance", "n"]].tolist() == [50, 2500, 2]

    choices = Choices(
        ReadOptions(columns={"outcome": "tenure"}, measure="share", per=100),
        estimator=Estimator(
            yes="own", missing="?", replicate_weights="w1,w2", replicate_method="fay", fay=0.3
        ),
    )
    (tmp_path / "saved.json").write_text(choices.to_json())
    assert main(["direct", "u.csv", "--out=b.csv", "--mapping=saved.json", "--fay=0.5"]) == 0
    assert (tmp_path / "b.csv").read_text() == (tmp_path / "a.csv").read_text()
