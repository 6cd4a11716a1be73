import pytest

from sae_core.cli import main
from sae_core.estimates import where
from sae_core.review.decisions import record
from tests.ui.made_up import made_up_run, made_up_survey

MONTHS = ("2020-01", "2020-02", "2020-03")


@pytest.fixture(scope="module")
def partial(tmp_path_factory):
    survey = made_up_survey(periods=MONTHS)
    survey.table.loc[survey.table.eval("domain == 'Ohio' and period == '2020-02'"), "offset"] *= 1e4
    return made_up_run(tmp_path_factory.mktemp("run"), survey, failing=["2020-02"])


def test_a_failed_check_is_status_one_and_says_why(partial, capsys):
    assert main(["check", str(partial.path)]) == 1
    printed = " ".join(capsys.readouterr().out.split())
    assert "FAIL Fits 2 of 3 finished and converged. No estimates for 2020-02: too few sampled" in printed
    assert "1. Suspect offset Ohio, 2020-02." in printed


def test_sound_periods_are_status_zero(partial, capsys):
    assert main(["check", str(partial.path), "--periods", "2020-03"]) == 0
    assert capsys.readouterr().out.endswith("No check failed.\n")


def test_a_decided_flag_leaves_the_list(tmp_path, capsys):
    survey = made_up_survey(periods=MONTHS)
    survey.table.loc[survey.table.eval("domain == 'Ohio' and period == '2020-02'"), "offset"] *= 1e4
    run = made_up_run(tmp_path, survey)
    record(
        run,
        "suppress",
        where(run.estimates, domain="Ohio", period="2020-02"),
        "Wrong unit.",
    )
    main(["check", str(tmp_path)])
    printed = capsys.readouterr().out
    assert "Ohio, 2020-02" not in printed
    assert "more are decided" in printed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--model", "mv"], "model is 'mv', but made up has cs."),
        (["--threshold", "far"], "must be NAME=VALUE"),
        (["--threshold", "far=-1"], "far is -1"),
        (["--industry", "Mining"], "has no industry"),
    ],
)
def test_a_mistake_is_status_two(partial, capsys, arguments, message):
    assert main(["check", str(partial.path), *arguments]) == 2
    assert message in capsys.readouterr().err
