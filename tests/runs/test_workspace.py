import shutil

import pytest
from pandas.testing import assert_frame_equal

import sae_core as sae
from sae_core.jobs.machine import is_alive
from sae_core.runs import RunSettings, Workspace
from tests.runs.support import RELEASED, contents, wait_for


@pytest.fixture
def workspace(tmp_path):
    workspace = Workspace(tmp_path / "workspace")
    yield workspace
    for run in workspace.runs():
        workspace.cancel(run.id)


def test_a_run_is_started_renamed_cancelled_and_resumed(workspace, survey, unbroken, gate):
    run = workspace.start(survey, RunSettings(), name="../june", jobs=2)
    assert (run.state, run.path.parent) == ("running", workspace.path)
    workspace.rename(run.id, " June  <b> ")
    held = gate.held()
    family = [held, held.parent()]
    wait_for(lambda: run.progress.done == 2)

    after_restart = Workspace(workspace.path)
    assert after_restart.cancel(run.id).state == "cancelled"
    assert not any(map(is_alive, family))
    assert run.estimates["period"].nunique() == 2

    assert after_restart.resume(run.id).state == "running"
    wait_for(lambda: run.state != "running")
    assert (run.state, run.name, run.progress.share) == ("done", "June <b>", 1)
    assert_frame_equal(run.estimates, unbroken.estimates, check_exact=True)


def test_a_new_run_reuses_fits_and_a_repeat_does_not(workspace, survey, unbroken):
    workspace.link(unbroken.path)
    started = workspace.start(survey, RunSettings())
    repeated = workspace.repeat(unbroken.id, jobs=1)
    wait_for(lambda: "running" not in (started.state, repeated.state))
    assert started.fits["reused"].all()
    assert not repeated.fits["reused"].any()
    assert_frame_equal(repeated.estimates, started.estimates, check_exact=True)
    assert [run.id for run in workspace.runs()] == [repeated.id, started.id, unbroken.id]
    workspace.delete(started.id)
    assert not started.path.exists()


def test_what_cannot_be_fitted_is_refused_at_once(workspace, table):
    with pytest.raises(sae.InputError, match="respondents"):
        workspace.start(sae.read_survey(table.drop(columns="n")), RunSettings())
    assert workspace.runs() == []


def test_deleting_a_linked_run_leaves_the_users_other_files(workspace, unbroken, tmp_path):
    path = shutil.copytree(unbroken.path, tmp_path / "mine")
    (path / "notes.txt").write_text("mine")
    workspace.link(path)
    workspace.delete(unbroken.id)
    assert [file.name for file in path.iterdir()] == ["notes.txt"]
    assert workspace.runs() == []


def test_copies_are_told_apart_and_damage_is_reported(workspace, unbroken):
    for name in ("a", "b", "broken"):
        shutil.copytree(unbroken.path, workspace.path / name)
    (workspace.path / "broken" / "run.json").write_text("{")
    assert {workspace.open(run.id).path.name for run in workspace.runs()} == {"a", "b"}
    assert ["broken" in problem for problem in workspace.unreadable()] == [True]
    with pytest.raises(sae.InputError, match="no such run"):
        workspace.open("a")
    with pytest.raises(sae.InputError, match="has 0 characters"):
        workspace.rename(unbroken.id, " ")


@pytest.mark.parametrize("linked", [False, True])
def test_a_run_whose_estimates_are_open_in_excel_is_not_half_deleted(workspace, tmp_path, hold_open, linked):
    run_id = sae.open_run(RELEASED / "format-1").id
    path = shutil.copytree(RELEASED / "format-1", (tmp_path if linked else workspace.path) / run_id)
    workspace.link(path)
    before = contents(path)
    close = hold_open(path / "estimates.csv")
    with pytest.raises(OSError, match="open in another program"):
        workspace.delete(run_id)
    assert contents(path) == before
    close()
    workspace.delete(run_id)
    assert not path.exists()
