import pandas as pd
import pytest

import sae_core as sae
from sae_core.cli import main
from sae_core.models.options import ModelOptions
from sae_core.runs import RunSettings, Workspace
from sae_core.sampling.settings import SamplerSettings

BRIEF = ["--chains", "1", "--warmup", "10", "--draws", "5", "--jobs", "1"]


def test_every_option_reaches_the_run_and_the_dashboard_lists_it(tmp_path, capsys):
    options = "--model cs-fv --model cs --industry Construction --periods 2014-01:2014-01 --seed 7"
    options += " --no-intercept --phi-scale 0.2 --benchmark none --name June"
    assert main(["fit", "jolts", "--out", str(tmp_path / "run"), *options.split(), *BRIEF]) == 0
    said = capsys.readouterr()
    assert said.out.strip() == str(tmp_path / "run" / "estimates.csv")
    assert "2 fits (2 did not converge)" in said.err
    (run,) = Workspace().runs()
    assert run.name == "June"
    assert run.settings == RunSettings(
        ("cs-fv", "cs"), 7, ModelOptions(False, 0.2, "none"), SamplerSettings(1, 10, 5)
    )
    written = pd.read_csv(run.path / "estimates.csv")
    assert written[["industry", "period", "simulated"]].drop_duplicates().to_numpy().tolist() == [
        ["Construction", "2014-01", True]
    ]


def test_fits_come_from_the_workspaces_runs_unless_that_is_refused(tmp_path):
    def reused(name, *flags):
        assert main(["fit", "one-month", "--out", str(tmp_path / name / "run"), *BRIEF, *flags]) == 0
        return sae.open_run(tmp_path / name / "run").fits["reused"].item()

    assert [reused("a"), reused("b"), reused("c", "--no-reuse")] == [False, True, False]


def test_a_fit_that_cannot_be_made_fails_alone_with_status_1(tmp_path, capsys):
    rows = [f"=D{area},{industry},{90 + 9 * area},400,10,2000" for industry in "ab" for area in range(4)]
    (tmp_path / "in.csv").write_text("\n".join(["domain,industry,estimate,variance,n,offset", *rows[:6]]))
    assert main(["fit", str(tmp_path / "in.csv"), "--out", str(tmp_path / "run"), *BRIEF]) == 1
    assert "cs, b: failed: " in capsys.readouterr().err
    assert sae.open_run(tmp_path / "run").fits["state"].tolist() == ["done", "failed"]
    assert "\ncs,a,,domain,'=D0," in (tmp_path / "run" / "estimates.csv").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "absent.csv"),
        (["one-month", "--industry", "Fishing"], "Fishing"),
        (["one-month", "--phi-scale", "-1"], "phi_scale is -1"),
        (["one-month", "--reuse", "absent"], "not a run folder"),
    ],
)
def test_a_mistake_gives_status_2_and_no_folder(tmp_path, capsys, arguments, message):
    assert main(["fit", *arguments, "--out", str(tmp_path / "run")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "run").exists()
