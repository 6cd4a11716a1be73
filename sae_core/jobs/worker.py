"""A process that does one task at a time.

Each is a `loky` pool of one, because a death breaks a whole pool and must cost only its own task. Unlike
multiprocessing, loky never runs the user's script again.
"""

import multiprocessing
import os
import re
import shutil
import signal
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, wait
from contextlib import suppress
from typing import Any, NamedTuple

from sae_core.errors import Cancelled, SaeError
from sae_core.jobs.machine import ONE_THREAD, kill_tree

TaskFunction = Callable[[Any, Callable[[float], None]], Any]

_ENVIRONMENT = {
    **ONE_THREAD,
    "PYTHONSAFEPATH": "1",  # A stray random.py in the working folder must not be imported.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",  # A large task after a small one is no leak.
}
_to_parent: Any = None
"""In a worker, its end of the pipe."""


class Outcome(NamedTuple):
    """What a task returned, or why it did not."""

    value: Any = None
    error: str = ""
    traceback: str = ""
    """Only for an error that is the product's fault."""


def attempt(function: TaskFunction, task: Any, progress: Callable[[float], None]) -> Outcome:
    """Do the task in this process."""
    try:
        return Outcome(function(task, progress))
    except SaeError as error:
        return Outcome(error=str(error) or type(error).__name__)
    except MemoryError:
        return Outcome(error="the machine ran out of memory. Try fewer jobs or fewer draws.")
    except Exception as error:
        return _unexpected(error)


def _unexpected(error: Exception) -> Outcome:
    return Outcome(error=f"unexpected {type(error).__name__}: {error}", traceback=traceback.format_exc())


class Worker:
    """Its process starts with the first task, and again after it has died."""

    def __init__(self) -> None:
        self._pool: Any = None
        self._pid = 0
        self._closed = False
        self._lock = threading.RLock()

    def run(self, function: TaskFunction, task: Any, progress: Callable[[float], None]) -> Outcome:
        """Wait for the task's outcome. It never raises."""
        try:
            future, ended = self._submit(function, task), False
            while not ended:
                ended = bool(wait([future], timeout=0.1).done)
                for share in self._reports():
                    progress(share)
            return future.result()
        except Exception as error:
            self._end()
            return Outcome(error=_death_notice(error)) if _is_death(error) else _unexpected(error)

    def close(self) -> None:
        """End it for good, busy or not. Any thread may call this."""
        self._closed = True
        self._end()

    def _submit(self, function: TaskFunction, task: Any) -> Future[Outcome]:
        from loky import ProcessPoolExecutor

        with self._lock:
            if self._closed:
                raise Cancelled("Cancelled.")
            if self._pool:
                with suppress(BrokenExecutor):  # It died while idle, which is no fault of this task.
                    return self._pool.submit(_attempt_and_report, function, task)
                self._end()
            if multiprocessing.current_process().daemon:
                # Dask's workers are daemons, which may have no children for fear of orphans. Ours leave.
                multiprocessing.current_process().daemon = False
            self._scratch = tempfile.mkdtemp(prefix="sae-")
            self._pipe, theirs = multiprocessing.Pipe()
            self._pool = ProcessPoolExecutor(
                1,
                initializer=_settle_in,
                initargs=(theirs, self._scratch),
                env={**_ENVIRONMENT, "TMPDIR": self._scratch},
            )
            return self._pool.submit(_attempt_and_report, function, task)

    def _reports(self) -> list[float]:
        """The shares that the worker has sent since it was last asked. Its first message is its number."""
        shares = []
        with self._lock, suppress(EOFError, OSError):
            while self._pipe.poll():
                if self._pid:
                    shares.append(self._pipe.recv())
                else:
                    self._pid = self._pipe.recv()
        return shares

    def _end(self) -> None:
        with self._lock:
            if self._pool is None:
                return
            self._reports()
            self._pool.shutdown(kill_workers=True)
            if self._pid and sys.platform != "win32":
                # What a dead worker had started, such as CmdStan, is still in its process group.
                with suppress(OSError):
                    os.killpg(self._pid, signal.SIGKILL)
            self._pipe.close()
            shutil.rmtree(self._scratch, ignore_errors=True)
            self._pool, self._pid = None, 0


def _is_death(error: Exception) -> bool:
    # A pool also breaks over a task that it cannot unpickle, and then gives the cause.
    return isinstance(error, BrokenExecutor) and error.__cause__ is None


def _death_notice(error: Exception) -> str:
    how = ""
    if found := re.search(r"\((-?)(\d+)\)\}", str(error)):  # loky writes {SIGKILL(-9)}, except on Windows.
        how = f" ({'signal' if found[1] else 'exit status'} {found[2]})"
    return f"its worker process died{how}. If memory ran out, try fewer jobs."


def _settle_in(pipe: Any, scratch: str) -> None:
    """Leave Ctrl-C and the terminal to the parent, and end as soon as it has gone, even if it was killed."""
    global _to_parent
    _to_parent = pipe
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":
        os.setsid()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)

    def end_with_parent() -> None:
        with suppress(EOFError, OSError):
            pipe.recv()
        kill_tree(os.getpid())
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    _send(os.getpid())


def _attempt_and_report(function: TaskFunction, task: Any) -> Outcome:
    return attempt(function, task, lambda share: _send(float(share)))


def _send(number: float) -> None:
    with suppress(OSError):
        _to_parent.send(number)
