"""`sae fit` and its workers are really killed, and the same command then finishes the run."""

import os
import signal

import psutil
import pytest

import sae_core as sae
from sae_core.cli import main
from sae_core.jobs.machine import is_alive
from tests.runs.support import SAE, finished_fits, wait_for, wait_until_gone

posix_only = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals and resource limits")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "run"


@pytest.fixture
def command(table_file, out):
    return ["fit", str(table_file), "--out", str(out), "--jobs", "2"]


@pytest.fixture
def check_resumes(command, out, unbroken):
    def check():
        kept = {file: file.stat().st_ino for file in finished_fits(out)}
        assert main([*command, "--jobs", "1"]) == 0
        assert (out / "estimates.csv").read_bytes() == (unbroken.path / "estimates.csv").read_bytes()
        assert {file: file.stat().st_ino for file in kept} == kept
        assert not list(out.rglob(".unfinished*"))

    return check


def test_a_killed_run_shows_as_interrupted_and_resumes(launch, gate, command, out, check_resumes, capsys):
    process = launch(*SAE, *command)
    wait_for(lambda: len(finished_fits(out)) == 2)
    assert sae.open_run(out).state == "running"
    assert main(command) == 2
    assert "in use" in capsys.readouterr().err
    held = gate.held()
    process.kill()
    process.wait()
    gate.open()
    wait_until_gone([held])
    run = sae.open_run(out)
    assert (run.state, run.estimates["period"].nunique()) == ("interrupted", 2)
    check_resumes()
    assert run.state == "done"


def test_a_dead_worker_fails_its_own_fit_only(launch, gate, command, out, check_resumes):
    process = launch(*SAE, *command)
    gate.held().kill()
    assert "worker process died" in process.communicate()[1]
    run = sae.open_run(out)
    assert (process.returncode, run.state) == (1, "partial")
    assert sorted(run.fits["state"]) == ["done", "done", "failed"]
    check_resumes()


@posix_only
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_leaves_no_worker_and_no_traceback(launch, gate, command, out, how):
    # A test runner started in the background hands down an ignored SIGINT.
    process = launch(*SAE, *command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    gate.held()
    family = psutil.Process(process.pid).children()
    workers = [child for child in family if "popen_loky" in str(child.cmdline())]
    process.send_signal(how)
    said = process.communicate()[1]
    assert process.returncode == 130
    assert "The same command resumes" in said
    assert "Traceback" not in said
    assert workers
    assert not any(map(is_alive, workers))
    wait_until_gone(family)
    assert sae.open_run(out).record["state"] == "interrupted"


@posix_only
def test_a_write_that_finds_no_room_is_reported_and_the_run_resumes(launch, command, out, check_resumes):
    import resource

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    process = launch(*SAE, *command, "--jobs", "1", preexec_fn=limit_file_size)
    said = process.communicate()[1]
    assert process.returncode == 1
    assert "Traceback" not in said
    run = sae.open_run(out)
    assert (run.state, list((out / "fits").iterdir())) == ("interrupted", [])
    assert "File too large" in run.error
    assert run.error in said
    check_resumes()
