"""What a registered model gets. These run in the copy that test_newcomer.py makes."""

import pandas as pd

import sae_core as sae
from sae_core.cli.main import main
from sae_core.runs import Workspace
from tests.ui.dashboard import figures, visit

MODEL = "fay-herriot"


def test_the_commands_and_the_pages(tmp_path):
    folder = Workspace().path / "new"
    assert main(["fit", "one-month", "--model", MODEL, "--jobs", "1", "--out", str(folder)]) == 0
    assert set(sae.open_run(folder).estimates["model"]) == {MODEL}
    assert main(["report", str(folder), "--out", str(tmp_path / "report.html")]) == 0
    assert "A normal model of the rate." in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert figures(visit("shrinkage", run="new"))
    assert any("**FH.**" in box.label for box in visit("fit", run="new").checkbox)


def test_the_study(tmp_path):
    options = ["--replicates", "1", "--quick", "--jobs", "1", "--out", str(tmp_path)]
    assert main(["study", "--model", MODEL, *options]) == 0
    assert pd.read_csv(tmp_path / "scores.csv").query("method == @MODEL")["rmse"].gt(0).any()
