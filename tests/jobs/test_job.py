import os
import shutil
import socket
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from sae_core.errors import Cancelled, InputError
from sae_core.jobs import atomic, machine
from sae_core.jobs import job as jobs
from sae_core.jobs.job import JOB, Job
from sae_core.jobs.progress import Meter, Progress
from tests.runs.support import act, dawdle, hang_in, refuse_in, wait_for


def test_a_job_is_watched_guarded_and_cancelled_with_its_children(tmp_path, monkeypatch):
    job = Job(tmp_path / "job")
    job.start(hang_in, str(job.folder))
    try:
        assert job.running
        marker = job.folder / "child"
        child = psutil.Process(int(wait_for(lambda: marker.exists() and marker.read_text())))
        family = [child, child.parent()]
        assert job.log == "at work\n"
        assert not job.wait(0.1)
        with pytest.raises(InputError, match="in use"), job.claim():
            pass
        assert not Job(shutil.copytree(job.folder, tmp_path / "copy")).running
        monkeypatch.setattr(socket, "gethostname", lambda: "laptop-on-another-network")
    finally:
        job.cancel()
    assert not job.running
    assert not any(map(machine.is_alive, family))


def test_a_detached_job_leaves_its_error(tmp_path):
    job = Job(tmp_path)
    job.start(refuse_in, str(tmp_path))
    assert job.wait(240)
    assert job.error == "Too few domains."


@pytest.mark.parametrize("cores", [1, 2])
def test_cancelling_a_notebooks_job_leaves_the_notebook_alive(tmp_path, cores):
    job, outcomes = Job(tmp_path), {}

    def cell():
        with job.claim():
            job.map(dawdle, ["a", "b"], outcomes.__setitem__, jobs=cores, quiet=True)

    with ThreadPoolExecutor() as notebook:
        ran = notebook.submit(cell)
        wait_for(lambda: job.progress and job.progress.share)
        job.cancel()
        assert isinstance(ran.exception(), Cancelled)
    assert (outcomes, job.running) == ({}, False)
    with job.claim():
        job.map(act, ["a"], outcomes.__setitem__, done=2)
    assert outcomes[0].value[0] == "a"
    assert (job.progress.done, job.progress.total) == (3, 3)


def rewrite_owner(folder, **changes):
    file = folder / JOB / "owner.json"
    atomic.write_json(file, {**atomic.read_json(file), **changes})
    return file


def test_a_later_process_with_the_same_number_is_not_the_job(tmp_path):
    with Job(tmp_path).claim() as job:
        assert job.running
        rewrite_owner(tmp_path, born=-100.0)
        assert not job.running
        rewrite_owner(tmp_path, host="laptop-on-another-network")
        assert not job.running


def test_a_mac_that_has_changed_its_name_and_set_its_clock_still_knows_its_job(tmp_path):
    job = Job(tmp_path)
    job.start(hang_in, str(tmp_path))
    marker = tmp_path / "child"
    child = psutil.Process(int(wait_for(lambda: marker.exists() and marker.read_text())))
    try:
        rewrite_owner(tmp_path, host="laptop-on-another-network", boot="1700000000")
        job.cancel()
        assert not machine.is_alive(child)
    finally:
        machine.kill_tree(child.pid)


def test_a_job_on_another_machine_lives_by_its_heartbeat(tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "CANCEL_SECONDS", 0.1)
    with Job(tmp_path).claim() as job:
        file = rewrite_owner(tmp_path, host="another-machine", boot="another")
        assert job.running
        with pytest.raises(InputError, match="another-machine"):
            job.cancel()
        os.utime(file, (0, 0))
        assert not job.running


def test_progress_weighs_tasks_by_cost_and_counts_earlier_work():
    kept = []
    with Meter([3.0, 1.0], kept.append, done=2, quiet=True) as meter:
        meter.finish(1)
        meter.advance(0, 1 / 3)
    assert (kept[-1].done, kept[-1].total, kept[-1].share) == (3, 4, pytest.approx(0.75))
    assert Progress(3, 1200, seconds_left=290).describe() == "3 of 1,200 fits, about 5 min left"


def test_the_time_left_allows_for_a_second_attempt(monkeypatch):
    monkeypatch.setattr("time.monotonic", lambda: 0.0)
    meter = Meter([1.0, 1.0], print)
    meter.finish(0)
    meter.advance(1, 1.0)
    meter.advance(1, 1 / 3)  # The second attempt is twice as long as the first.
    monkeypatch.setattr("time.monotonic", lambda: 120.0)
    assert meter.now().seconds_left == pytest.approx(120)


def test_the_time_left_leaves_out_the_time_spent_preparing(monkeypatch, capsys):
    monkeypatch.setattr("time.monotonic", lambda: 0.0)
    meter = Meter([1.0], print)
    with meter.preparing("compiling."):
        monkeypatch.setattr("time.monotonic", lambda: 100.0)
        assert meter.now().describe() == "0 of 1 fit: compiling."
    meter.advance(0, 0.5)
    monkeypatch.setattr("time.monotonic", lambda: 110.0)
    assert (meter.now().describe(), meter.now().seconds) == ("0 of 1 fit, about 10 s left", 110)
    assert capsys.readouterr().err == "note: compiling.\n"


def test_as_many_tasks_run_at_once_as_memory_holds(monkeypatch):
    monkeypatch.setattr(machine, "total_memory", lambda: 1000)
    assert [machine.room_for(needs) for needs in ([100] * 4, [100, 600, 350, 100], [5000, 1])] == [4, 2, 1]


@pytest.mark.parametrize(
    ("line", "root", "limit", "use", "stat", "unlimited"),
    [
        ("0::/slurm/job/step", "", "memory.max", "memory.current", "", "max"),
        (
            "4:cpu,memory:/slurm/job/step",
            "memory",
            "memory.limit_in_bytes",
            "memory.usage_in_bytes",
            "total_",
            2**62,
        ),
    ],
)
def test_a_limit_on_a_control_group_above_ours_counts_with_what_is_in_use(
    tmp_path, monkeypatch, line, root, limit, use, stat, unlimited
):
    job = tmp_path / root / "slurm" / "job"
    (job / "step").mkdir(parents=True)
    (tmp_path / "own").write_text(f"1:pids:/elsewhere\n{line}\n")
    (job / "step" / limit).write_text(f"{unlimited}\n")
    (job / limit).write_text("1000\n")
    (job / use).write_text("900\n")
    (job / "memory.stat").write_text(f"anon 700\n{stat}active_file 50\n{stat}inactive_file 150\n")
    monkeypatch.setattr(machine, "_CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    assert (machine.total_memory(), machine.room_for([100] * 8)) == (1000, 3)


def test_a_container_with_our_host_name_and_its_own_process_ids_lives_by_its_heartbeat(tmp_path):
    with Job(tmp_path).claim():
        owner = atomic.read_json(tmp_path / JOB / "owner.json")
    theirs = {"boot": "the-same-boot pid:[4026532001]", "born": -100.0, "detached": True}
    atomic.write_json(tmp_path / JOB / "owner.json", owner | theirs)
    assert Job(tmp_path).running
    with pytest.raises(InputError, match="in use"), Job(tmp_path).claim():
        pass
