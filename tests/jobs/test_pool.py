import os
import sys
import tracemalloc

import psutil
import pytest

from sae_core.errors import InputError
from sae_core.jobs.pool import run_tasks
from tests.runs.support import act, wait_for, wait_until_gone


def outcomes_of(tasks, **options):
    outcomes = {}
    run_tasks(act, tasks, outcomes.__setitem__, **options)
    return [outcomes[index] for index in range(len(tasks))]


def test_each_kind_of_failure_costs_only_its_own_task():
    reports = []
    tasks = ["a", "die", "refuse", "bug", "die", "b", "c"]
    a, died, refused, bug, died_too, b, c = outcomes_of(
        tasks, jobs=2, on_progress=lambda *report: reports.append(report)
    )
    assert [outcome.value[0] for outcome in (a, b, c)] == ["a", "b", "c"]
    assert all("died (exit status 3)" in outcome.error for outcome in (died, died_too))
    assert (refused.error, refused.traceback) == ("Too few domains.", "")
    assert "KeyError" in bug.error
    assert "support.py" in bug.traceback
    assert sorted(reports) == [(0, 0.5), (5, 0.5), (6, 0.5)]


def test_workers_are_reused_keep_blas_to_one_thread_and_end(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    _, pids, threads = zip(*(outcome.value for outcome in outcomes_of(range(20), jobs=2)), strict=True)
    assert len(set(pids) - {os.getpid()}) == 2
    assert set(threads) == {"1"}
    assert not any(map(psutil.pid_exists, pids))


@pytest.mark.parametrize(("tasks", "jobs"), [(["a"], 4), (["a", "b"], 1)])
def test_no_process_is_started_where_it_would_not_help(tasks, jobs):
    assert {outcome.value[1] for outcome in outcomes_of(tasks, jobs=jobs)} == {os.getpid()}


def test_an_error_in_the_caller_ends_busy_workers_and_their_children():
    family = []

    def note(index, pid):
        if index == 0:
            child = psutil.Process(int(pid))
            family.extend([child, child.parent()])

    def interrupt(index, outcome):
        wait_for(lambda: family)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_tasks(act, ["hang", "a"], interrupt, jobs=2, on_progress=note)
    wait_until_gone(family)


def test_busy_workers_end_when_their_parent_is_killed(launch, pytestconfig):
    script = (
        "import sys; from sae_core.jobs.pool import run_tasks; from tests.runs.support import act\n"
        "run_tasks(act, ['hang'] * 2, print, jobs=2, on_progress=lambda *_: sys.stderr.write('busy\\n'))"
    )
    parent = launch(sys.executable, "-c", script, cwd=pytestconfig.rootpath)
    assert [parent.stderr.readline() for _ in range(2)] == ["busy\n"] * 2
    family = psutil.Process(parent.pid).children(recursive=True)
    parent.kill()
    assert len(family) >= 4
    wait_until_gone(family)


def test_memory_does_not_grow_with_the_number_of_tasks():
    sizes = []
    tracemalloc.start()
    try:
        run_tasks(act, ["megabyte"] * 100, lambda _, outcome: sizes.append(len(outcome.value)), jobs=2)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert sum(sizes) == 100e6
    assert peak < 15e6


def test_jobs_must_be_positive():
    with pytest.raises(InputError, match="jobs is 0"):
        outcomes_of(["a"], jobs=0)
