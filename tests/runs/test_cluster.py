"""A real Dask scheduler and workers, on loopback."""

import json
import socket
import subprocess
import sys

import pytest

import sae_core as sae
from sae_core.jobs import cluster
from tests.runs.support import SAE, finished_fits, wait_for

pytest.importorskip("distributed", reason="needs the cluster extra")

DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def scheduler(launch, tmp_path):
    file = tmp_path / "scheduler.json"
    process = launch(
        *DASK, "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", file, stderr=subprocess.DEVNULL
    )
    wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
    return json.loads(file.read_text())["address"], process


def test_a_worker_killed_in_mid_run_changes_no_estimate(
    launch, gate, scheduler, table_file, unbroken, tmp_path
):
    address, _ = scheduler

    def add_worker():
        options = ["--nthreads", 1, "--no-nanny", "--local-directory", tmp_path]
        return launch(*DASK, "worker", address, *LOOPBACK, *options, stderr=subprocess.DEVNULL)

    out = tmp_path / "run"
    doomed = add_worker()
    fitting = launch(*SAE, "fit", table_file, "--out", out, "--scheduler", address)
    gate.held()
    add_worker()
    wait_for(lambda: finished_fits(out))
    doomed.kill()
    gate.open()
    said = fitting.communicate()[1]
    assert fitting.returncode == 0, said
    assert (out / "estimates.csv").read_bytes() == (unbroken.path / "estimates.csv").read_bytes()


def test_a_lost_scheduler_interrupts_the_run(launch, scheduler, table_file, tmp_path):
    address, process = scheduler
    fitting = launch(*SAE, "fit", table_file, "--out", tmp_path / "run", "--scheduler", address)
    assert any("has no workers yet" in line for line in fitting.stderr)
    process.kill()
    said = fitting.stderr.read()
    assert fitting.wait() == 1
    assert "was lost" in said
    assert "Traceback" not in said, said
    run = sae.open_run(tmp_path / "run")
    assert (run.state, set(run.fits["state"])) == ("interrupted", {"pending"})


def test_an_absent_scheduler_is_named(survey, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(sae.InputError, match=f"Cannot reach a Dask scheduler at {address}"):
            sae.fit(survey, scheduler=address, quiet=True)


def test_losing_the_last_worker_is_reported_and_a_new_one_goes_on(
    launch, gate, scheduler, table_file, tmp_path
):
    address, _ = scheduler
    worker = [*DASK, "worker", address, *LOOPBACK, "--nthreads", 1, "--local-directory", tmp_path]
    last = launch(*worker, "--no-nanny", stderr=subprocess.DEVNULL)
    out = tmp_path / "run"
    fitting = launch(*SAE, "fit", table_file, "--periods", "2014-01", "--out", out, "--scheduler", address)
    gate.held()
    wait_for(lambda: not sae.open_run(out).progress.waiting)
    last.kill()
    gate.open()
    assert any("has lost its last worker" in line for line in fitting.stderr)
    wait_for(lambda: "last worker" in sae.open_run(out).progress.describe())
    launch(*worker, stderr=subprocess.DEVNULL)  # With its nanny, as the manual starts one.
    assert fitting.wait() == 0, fitting.stderr.read()
