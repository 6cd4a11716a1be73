import os
import shutil

import psutil
import pytest

from sae_core.errors import InputError
from sae_core.runs import atomic, background
from sae_core.runs.processes import is_alive
from sae_core.runs.progress import Meter, Progress, read_progress
from tests.runs.support import wait_for


def test_a_job_is_watched_guarded_and_cancelled_with_its_children(tmp_path):
    job = tmp_path / "job"
    background.start(job, "tests.runs.support", str(job))
    try:
        assert background.is_running(job)
        marker = job / "child"
        child = psutil.Process(int(wait_for(lambda: marker.exists() and marker.read_text())))
        family = [child, child.parent()]
        assert background.log_text(job) == "at work\n"
        with pytest.raises(InputError, match="in use"), background.claim(job):
            pass
        assert not background.is_running(shutil.copytree(job, tmp_path / "copy"))
    finally:
        background.cancel(job)
    assert not background.is_running(job)
    assert not any(map(is_alive, family))


def rewrite_owner(folder, **changes):
    file = folder / background.JOB / "owner.json"
    atomic.write_json(file, {**atomic.read_json(file), **changes})
    return file


def test_a_later_process_with_the_same_number_is_not_the_job(tmp_path):
    with background.claim(tmp_path):
        assert background.is_running(tmp_path)
        rewrite_owner(tmp_path, born=-100.0)
        assert not background.is_running(tmp_path)


def test_a_job_on_another_machine_lives_by_its_heartbeat(tmp_path):
    with background.claim(tmp_path):
        file = rewrite_owner(tmp_path, host="another-machine")
        assert background.is_running(tmp_path)
        with pytest.raises(InputError, match="another-machine"):
            background.cancel(tmp_path)
        os.utime(file, (0, 0))
        assert not background.is_running(tmp_path)


def test_progress_weighs_tasks_by_cost_and_counts_earlier_work(tmp_path):
    with background.claim(tmp_path), Meter(tmp_path, [3.0, 1.0], done=2, quiet=True) as meter:
        meter.finish(1)
        meter.advance(0, 1 / 3)
    progress = read_progress(tmp_path)
    assert (progress.done, progress.total, progress.share) == (3, 4, pytest.approx(0.75))
    assert Progress(3, 1200, seconds_left=290).describe() == "3 of 1,200 fits, about 5 min left"
