import pandas as pd
import pytest

from sae_core.cli.main import main


def test_a_study_prints_the_papers_tables_and_writes_its_scores(tmp_path, capsys):
    assert main(["study", "--replicates", "1", "--model", "cs-fv", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert printed.startswith("Simulated data")
    assert all(words in printed for words in ("Type 5", "Region 4", "CS-FV, paper", "44,967", "Coverage"))
    assert set(pd.read_csv(tmp_path / "scores.csv")["simulated"]) == {"yes"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--sampling-rate", "nan"], "sampling rate is nan, but must be from 0.1 to 20"),
        (["--design", "population"], "name their file with --population"),
        (["--design", "rare", "--population", "units.csv"], "are for the population design"),
        (["--population", "absent.csv"], "there is no such file"),
        (["--revisions", "1"], "need a monthly design"),
        (["--scheduler", "nonsense"], "must be an address"),
    ],
)
def test_mistakes_are_explained_and_write_nothing(tmp_path, capsys, options, message):
    assert main(["study", "--out", str(tmp_path / "out"), *options]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
