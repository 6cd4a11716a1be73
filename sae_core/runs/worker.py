"""One process that does one task at a time, and our end of the pipes to it.

It is a fresh `python -m`, so unlike multiprocessing it never runs the user's script again, and it ends
itself as soon as its pipe closes, so it cannot outlive a parent that was killed.
"""

import os
import pickle
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, NamedTuple

from sae_core.errors import SaeError
from sae_core.runs.processes import kill_tree, start_module

TaskFunction = Callable[[Any, Callable[[float], None]], Any]


class Outcome(NamedTuple):
    """What a task returned, or why it did not."""

    value: Any = None
    error: str = ""
    traceback: str = ""
    """Only for an error that is the product's fault."""


def attempt(function: TaskFunction, task: Any, progress: Callable[[float], None]) -> Outcome:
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
        self._process: subprocess.Popen[bytes] | None = None
        self._scratch = ""
        self._closed = False
        self._lock = threading.Lock()

    def run(self, function: TaskFunction, task: Any, progress: Callable[[float], None]) -> Outcome:
        """Wait for the task's outcome. It never raises."""
        try:
            request = pickle.dumps((function, task))
            requests, replies = self._pipes()
            try:
                _send(requests, request)
                while isinstance(reply := pickle.load(replies), float):
                    progress(reply)
            except (EOFError, OSError, ValueError, pickle.UnpicklingError):
                return Outcome(error=_death_notice(self._end()))
            return Outcome(*reply)
        except Exception as error:
            self._end()
            return _unexpected(error)

    def close(self) -> None:
        """End it for good, busy or not. Any thread may call this."""
        self._closed = True
        self._end()

    def _pipes(self) -> tuple[IO[bytes], IO[bytes]]:
        if self._process and self._process.poll() is not None:
            self._end()
        with self._lock:
            if self._closed:
                raise RuntimeError("the worker is closed")
            if self._process is None:
                self._scratch = tempfile.mkdtemp(prefix="sae-")
                self._process = start_module(
                    __name__,
                    self._scratch,
                    scratch=self._scratch,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                )
            assert self._process.stdin
            assert self._process.stdout
            return self._process.stdin, self._process.stdout

    def _end(self) -> int | None:
        with self._lock:
            process, self._process = self._process, None
            if process is None:
                return None
            if process.poll() is None:
                kill_tree(process.pid)
            if sys.platform != "win32":
                # What a dead worker had started, such as CmdStan, is still in its process group.
                with suppress(OSError):
                    os.killpg(process.pid, 9)
            with suppress(OSError), process:
                pass
            status = process.wait()
            shutil.rmtree(self._scratch, ignore_errors=True)
            return status


def _death_notice(status: int | None) -> str:
    how = f"signal {-status}" if status and status < 0 else f"exit status {status}"
    return f"its worker process died ({how}). If memory ran out, try fewer jobs."


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe, protocol=pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def _serve(scratch: str) -> None:
    # The pipes move off the standard streams, where anything a library prints would corrupt them.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    sending = threading.Lock()

    def leave() -> None:
        kill_tree(os.getpid())
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(requests))
        finally:
            leave()

    def reply(message: object) -> None:
        try:
            with sending:
                _send(replies, message)
        except OSError:
            leave()

    def unpack_and_call(request: bytes, progress: Callable[[float], None]) -> Any:
        function, task = pickle.loads(request)
        return function(task, progress)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        reply(tuple(attempt(unpack_and_call, inbox.get(), lambda share: reply(float(share)))))


if __name__ == "__main__":
    _serve(sys.argv[1])
