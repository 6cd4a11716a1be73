"""Maps a function over tasks, on this machine's cores or on a Dask cluster."""

import queue
import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from sae_core.errors import InputError
from sae_core.runs.threads import available_cores
from sae_core.runs.worker import Outcome, TaskFunction, Worker, attempt

__all__ = ["Outcome", "available_cores", "run_tasks"]

OnOutcome = Callable[[int, Outcome], None]
OnProgress = Callable[[int, float], None]


def run_tasks(
    function: TaskFunction,
    tasks: Sequence[Any],
    on_outcome: OnOutcome,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    on_progress: OnProgress = lambda index, share: None,
) -> None:
    """Call `function(task, progress)` for each task, starting them in order.

    `on_outcome(index, outcome)` is called in the caller's thread as each ends; nothing is kept afterwards.
    A task that raises, or whose process dies, has an `error` and the others go on. When the task calls
    `progress(share)`, `on_progress(index, share)` is called, from any thread. However this function ends,
    it leaves no worker behind.

    `function` must be importable, so not defined in `__main__`, and tasks and values must pickle.
    A lone task, or `jobs=1`, runs in this process.
    """
    check_jobs(jobs)
    if not tasks:
        return
    if scheduler:
        from sae_core.runs.cluster import run_on_cluster

        run_on_cluster(function, tasks, on_outcome, on_progress, scheduler)
    elif jobs == 1 or len(tasks) == 1:
        for index, task in enumerate(tasks):
            on_outcome(index, attempt(function, task, partial(on_progress, index)))
    else:
        _run_on_workers(function, tasks, on_outcome, on_progress, min(jobs or available_cores(), len(tasks)))


def check_jobs(jobs: int | None) -> None:
    if jobs is not None and (not isinstance(jobs, int) or jobs < 1):
        raise InputError(f"jobs is {jobs!r}, but must be a whole number, 1 or more.")


def _run_on_workers(
    function: TaskFunction, tasks: Sequence[Any], on_outcome: OnOutcome, on_progress: OnProgress, count: int
) -> None:
    ended: queue.SimpleQueue[tuple[Worker, int, Outcome]] = queue.SimpleQueue()
    waiting = iter(range(len(tasks)))

    def attend(worker: Worker, index: int) -> None:
        ended.put((worker, index, worker.run(function, tasks[index], partial(on_progress, index))))

    def give_next(worker: Worker) -> None:
        index = next(waiting, None)
        if index is None:
            worker.close()
        else:
            threading.Thread(target=attend, args=(worker, index), daemon=True).start()

    workers = [Worker() for _ in range(count)]
    try:
        for worker in workers:
            give_next(worker)
        for _ in tasks:
            worker, index, outcome = _next_of(ended)
            give_next(worker)
            on_outcome(index, outcome)
            del outcome
    finally:
        for worker in workers:
            worker.close()


def _next_of(ended: queue.SimpleQueue[Any]) -> Any:
    # On Windows, Ctrl-C cannot break a wait that has no time limit.
    while True:
        try:
            return ended.get(timeout=0.2)
        except queue.Empty:
            continue
