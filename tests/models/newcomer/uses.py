"""What a registered model gets. These run in the copy that test_newcomer.py makes."""

import pandas as pd

import sae_core as sae
from sae_core.cli.main import main
from sae_core.runs import Workspace
from tests.ui.dashboard import figures, said, visit

MODEL = "normal"


def test_the_commands_and_the_pages(tmp_path):
    folder = Workspace().path / "new"
    assert main(["fit", "one-month", "--model", MODEL, "--jobs", "1", "--out", str(folder)]) == 0
    run = sae.open_run(folder)
    assert set(run.estimates["model"]) == {MODEL}
    assert main(["report", str(folder), "--out", str(tmp_path / "report.html")]) == 0
    assert "A normal model of the rate." in (tmp_path / "report.html").read_text(encoding="utf-8")
    page = visit("shrinkage", run=run.id)
    assert figures(page), said(page)
    assert any("**Normal.**" in box.label for box in visit("fit", run=run.id).checkbox)


def test_the_study(tmp_path):
    options = ["--replicates", "1", "--quick", "--jobs", "1", "--out", str(tmp_path)]
    assert main(["study", "--model", MODEL, *options]) == 0
    assert pd.read_csv(tmp_path / "scores.csv").query("method == @MODEL")["rmse"].gt(0).any()
