"""Tasks on a Dask cluster. Each travels with its data and returns its result, so no disk is shared."""

import contextlib
import logging
import re
import secrets
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from sae_core.errors import Cancelled, InputError, SaeError
from sae_core.jobs.worker import Outcome, TaskFunction, Worker

CONNECT_SECONDS = 10
_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[0-9a-fA-F:]+\]):\d{1,5}")
_this_thread = threading.local()


def check_address(address: str) -> None:
    """Refuse an address of the wrong form, or the lack of Dask, before any work starts."""
    if not _ADDRESS.fullmatch(address):
        raise InputError(f"scheduler is {address!r}, but must be an address such as tcp://HOST:8786.")
    if not find_spec("distributed"):
        raise InputError("A scheduler needs Dask, which is not installed. Run: pip install distributed")


def run_on_cluster(
    function: TaskFunction,
    tasks: Sequence[Any],
    on_outcome: Callable[[int, Outcome], None],
    on_progress: Callable[[int, float], None],
    on_wait: Callable[[str], None],
    checkpoint: Callable[[], None],
    address: str,
) -> None:
    """As `pool.run_tasks`. The scheduler hands a lost worker's tasks to the others."""
    topic = f"sae-{secrets.token_hex(6)}"
    with _without_dasks_tracebacks(), _connect(address) as client:
        client.subscribe_topic(topic, lambda event: on_progress(*event[1]))
        running: dict[Any, int] = {}
        sent, lack = 0, "has no workers yet"
        while sent < len(tasks) or running:
            if threads := _threads(client, address):
                lack = "has lost its last worker"
            on_wait("" if threads else f"the scheduler at {address} {lack}. Waiting for one.")
            # Few at a time, so that results never pile up in the cluster's memory or ours.
            room = 2 * max(1, threads) - len(running)
            for index in range(sent, min(len(tasks), sent + room)):
                parcel = _Parcel(function, tasks[index], index, topic)
                running[client.submit(parcel.run, key=f"{topic}-{index}", priority=-index)] = index
                sent += 1
            for future in _some_ended(running, checkpoint):
                outcome = _outcome_of(future)
                _threads(client, address)
                on_outcome(running.pop(future), outcome)
                future.release()


@contextlib.contextmanager
def _without_dasks_tracebacks() -> Iterator[None]:
    """Several parts of Dask log one when the scheduler is lost, which we report in a sentence."""
    import_module("distributed")  # which makes its loggers

    def has_none(record: logging.LogRecord) -> bool:
        return not record.exc_info

    names = [name for name in logging.root.manager.loggerDict if name.startswith("distributed.")]
    for name in names:
        logging.getLogger(name).addFilter(has_none)
    try:
        yield
    finally:
        for name in names:
            logging.getLogger(name).removeFilter(has_none)


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Is `dask scheduler` running there?"
        ) from None


def _threads(client: Any, address: str) -> int:
    """How many tasks the cluster can run at once. Raises if the scheduler has gone."""
    try:
        if client.status == "running":
            return sum(client.nthreads().values())
    except (OSError, RuntimeError, AttributeError):
        pass
    raise SaeError(f"The connection to the scheduler at {address} was lost.")


def _some_ended(futures: dict[Any, int], checkpoint: Callable[[], None]) -> list[Any]:
    """Those that have ended, or after a few seconds none, so that workers that come or go are noticed."""
    for _ in range(100):
        checkpoint()
        if ended := [future for future in futures if future.done()]:
            return ended
        time.sleep(0.03)
    return []


def _outcome_of(future: Any) -> Outcome:
    try:
        return future.result()
    except Exception as error:
        return Outcome(
            error=f"the cluster could not run it ({type(error).__name__}: {error}). "
            "Every worker needs this version of SAE Counts."
        )


class _Parcel:
    """Runs in a child of the Dask worker: a crash then costs one task, and a cancelled task can be ended."""

    def __init__(self, function: TaskFunction, task: Any, index: int, topic: str) -> None:
        self.function, self.task, self.index, self.topic = function, task, index, topic

    def run(self) -> Outcome:
        from distributed import get_worker

        host = get_worker()
        state = host.state.tasks.get(host.get_current_task())
        worker = vars(_this_thread).setdefault("worker", Worker())
        last_sent = time.monotonic()

        def progress(share: float) -> None:
            nonlocal last_sent
            if state is not None and state.state == "cancelled":
                raise Cancelled("Cancelled.")
            if time.monotonic() - last_sent > 2:
                last_sent = time.monotonic()
                host.log_event(self.topic, (self.index, share))

        return worker.run(self.function, self.task, progress)
