"""Work on a folder that anyone can watch, wait on and cancel, and that can outlive whoever started it.

The folder's `.job` holds a lock, the identity of the process at work, its progress and its log.
"""

import json
import os
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from typing import Any, Self

import psutil
from filelock import FileLock, Timeout

from sae_core.errors import Cancelled, InputError, SaeError
from sae_core.jobs import atomic, machine
from sae_core.jobs.pool import OnOutcome, run_apart, run_tasks
from sae_core.jobs.progress import Meter, Progress
from sae_core.jobs.worker import Outcome, TaskFunction

JOB = ".job"
HEARTBEAT_SECONDS = 15
SILENCE_SECONDS = 120
"""A job on another machine, or in another container, counts as dead after this long without a heartbeat."""
GRACE_SECONDS = 2
"""A detached job that is cancelled has this long to stop by itself."""
CANCEL_SECONDS = 15
"""Any other job is never killed, since it may be someone's notebook. This is how long we wait for it."""


class Job:
    """The handle on a folder's work. It holds no state, so any process may make one at any time.

    job = Job(folder)
    with job.claim():                        # in the process that does the work
        job.map(function, tasks, keep)
    job.start(work, str(folder))             # or have a detached process call work(folder), which does that
    job.running, job.progress, job.wait(), job.cancel()
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._home = folder.absolute() / JOB

    @property
    def running(self) -> bool:
        owner = self._owner()
        if owner and not owner["here"]:
            return time.time() - owner["heartbeat"] < SILENCE_SECONDS
        return _process_of(owner) is not None

    @property
    def progress(self) -> Progress | None:
        """What the job last reported."""
        try:
            return Progress(**atomic.read_json(self._home / "progress.json"))
        except (OSError, ValueError, TypeError):
            return None

    @property
    def log(self) -> str:
        """What the last detached job printed."""
        return self._text("log.txt")

    @property
    def error(self) -> str:
        """The SaeError or OSError that ended the last detached job, in words."""
        return self._text("error.txt")

    def wait(self, seconds: float | None = None) -> bool:
        """Whether the job ended in that time."""
        return _wait_until(lambda: not self.running, seconds)

    def cancel(self) -> None:
        """Stop the job and its workers, and return once they have stopped."""
        if not self.running:
            return
        owner = self._owner()
        process = _process_of(owner) if owner.get("detached") else None
        try:
            (self._home / "cancel").touch()
            if process:
                self._end(process)
            elif not self.wait(CANCEL_SECONDS):
                raise InputError(
                    f"{self.folder} is being worked on by process {owner['pid']} of {owner['host']}, which "
                    "has been asked to stop but has not yet. Try again shortly, or stop it there."
                )
        except (PermissionError, psutil.AccessDenied):
            raise InputError(f"{self.folder} is being worked on by another user, who must stop it.") from None

    def start(self, work: Callable[..., object], *arguments: Any, **keywords: Any) -> None:
        """Call `work` in a detached process, and return at once. It should work inside `claim`.

        `work` must be importable, and the arguments must be plain JSON.
        """
        call = json.dumps([str(self._home.parent), work.__module__, work.__name__, arguments, keywords])
        import_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        scratch = self._home / "scratch"
        apart: dict[str, Any] = {"start_new_session": True}
        if sys.platform == "win32":
            apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}
        with self._locked():
            if self.running:
                raise self._busy()
            self._clear("progress.json", "cancel", "error.txt", "scratch")
            scratch.mkdir(exist_ok=True)
            settings = {"PYTHONPATH": import_path, "TMPDIR": str(scratch), "PYTHONIOENCODING": "utf-8"}
            with (self._home / "log.txt").open("wb") as log:
                process = subprocess.Popen(
                    # -P: a stray numpy.py in the working folder must not be imported.
                    [sys.executable, "-P", "-c", f"import {__name__} as job; job.work_detached()", call],
                    env={**os.environ, **machine.ONE_THREAD, **settings},
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    **apart,
                )
            self._name_owner(process.pid, detached=True)
        threading.Thread(target=process.wait, daemon=True).start()

    @contextmanager
    def claim(self) -> Iterator[Self]:
        """Be the only process at work on the folder, or raise InputError."""
        with self._locked():
            owner = self._owner()
            # On Windows a virtual environment's python.exe starts the real one as its child.
            is_ours = owner.get("here", False) and owner["pid"] in (os.getpid(), os.getppid())
            started_for_us = is_ours and owner.get("detached", False)
            if not started_for_us:
                if self.running:
                    raise self._busy()
                self._clear("cancel", "error.txt")
            self._name_owner(os.getpid(), detached=started_for_us)
            ended = threading.Event()
            threading.Thread(target=self._beat, args=(ended,), daemon=True).start()
            try:
                yield self
            finally:
                ended.set()
                # A detached job lasts as long as its process, which may still have an error to leave.
                if not started_for_us:
                    self._clear("owner.json")

    def map(
        self,
        function: TaskFunction,
        tasks: Sequence[Any],
        on_outcome: OnOutcome,
        *,
        first: Mapping[str, Callable[[], object]] | None = None,
        costs: Sequence[float] | None = None,
        done: int = 0,
        noun: str = "fits",
        jobs: int | None = None,
        scheduler: str | None = None,
        quiet: bool = False,
    ) -> None:
        """`pool.run_tasks`, with its progress shown and kept. Raises Cancelled if the job is cancelled.

        `costs` weigh the tasks, in any unit, and `done` counts those that an earlier sitting did.
        `first` holds slow steps that prepare this machine for the tasks, under what to say during each.
        A cluster's workers must prepare themselves.
        """

        def keep_progress(progress: Progress) -> None:
            with suppress(OSError):
                atomic.write_json(self._home / "progress.json", asdict(progress))

        def keep_outcome(index: int, outcome: Outcome) -> None:
            on_outcome(index, outcome)
            meter.finish(index)

        with Meter(costs or [1.0] * len(tasks), keep_progress, done=done, noun=noun, quiet=quiet) as meter:
            for what, action in first.items() if first and not scheduler else ():
                with meter.preparing(what):
                    run_apart(action, self._stop_if_cancelled)
            run_tasks(
                function,
                tasks,
                keep_outcome,
                jobs=jobs,
                scheduler=scheduler,
                on_progress=meter.advance,
                on_wait=meter.wait_for,
                checkpoint=self._stop_if_cancelled,
            )

    def _stop_if_cancelled(self) -> None:
        if (self._home / "cancel").exists():
            raise Cancelled("Cancelled.")

    def _end(self, process: psutil.Process) -> None:
        if not _wait_until(lambda: not machine.is_alive(process), GRACE_SECONDS):
            family = machine.kill_tree(process.pid)
            _wait_until(lambda: not any(map(machine.is_alive, family)), CANCEL_SECONDS)
        self._clear("scratch")

    @contextmanager
    def _locked(self) -> Iterator[None]:
        self._home.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self._home / "lock")
        try:
            lock.acquire(timeout=2)
        except Timeout:
            raise self._busy() from None
        try:
            yield
        finally:
            lock.release()

    def _busy(self) -> InputError:
        return InputError(f"{self.folder} is in use by another process. Wait for it to end, or cancel it.")

    def _clear(self, *names: str) -> None:
        for name in names:
            shutil.rmtree(self._home / name, ignore_errors=True)
            with suppress(OSError):
                (self._home / name).unlink()

    def _text(self, name: str) -> str:
        try:
            return (self._home / name).read_text(encoding="utf-8", errors="replace")
        except OSError:
            return ""

    def _name_owner(self, pid: int, *, detached: bool) -> None:
        owner = {**machine.identity(), "pid": pid, "born": machine.birth(psutil.Process(pid))}
        atomic.write_json(
            self._home / "owner.json", {**owner, "detached": detached, "folder": self.folder.stat().st_ino}
        )

    def _owner(self) -> dict[str, Any]:
        file = self._home / "owner.json"
        try:
            owner = atomic.read_json(file)
            here = machine.sees_processes_of(owner)
            if not here and owner.get("boot", "").isdigit():
                # A boot that is known only by its date moves when a waking laptop sets its clock.
                here = _process_of({**owner, "here": True}) is not None
            if here and owner["folder"] != self.folder.stat().st_ino:
                return {}  # A copy of a folder in use is not in use.
            return {**owner, "here": here, "heartbeat": file.stat().st_mtime}
        except (OSError, ValueError, KeyError):
            return {}

    def _beat(self, ended: threading.Event) -> None:
        while not ended.wait(HEARTBEAT_SECONDS):
            with suppress(OSError):
                os.utime(self._home / "owner.json")


def work_detached() -> None:
    """What the process that `Job.start` starts does."""
    folder, module, name, arguments, keywords = json.loads(sys.argv[1])
    try:
        getattr(import_module(module), name)(*arguments, **keywords)
    except Cancelled:
        pass
    except (SaeError, OSError) as error:
        print(describe(error), file=sys.stderr)
        with suppress(OSError):
            atomic.write_bytes(Path(folder, JOB, "error.txt"), describe(error).encode(errors="replace"))
        sys.exit(1)
    finally:
        job = Job(Path(folder))
        if (owner := job._owner()).get("here") and owner["pid"] == os.getpid():
            job._clear("owner.json")


def describe(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    return str(error)


def _process_of(owner: dict[str, Any]) -> psutil.Process | None:
    """The owner, if it lives on this machine."""
    if not owner.get("here"):
        return None
    try:
        process = psutil.Process(owner["pid"])
        same = abs(machine.birth(process) - owner["born"]) < 1.5
        return process if same and machine.is_alive(process) else None
    except psutil.Error:
        return None


def _wait_until(condition: Callable[[], bool], seconds: float | None) -> bool:
    deadline = time.monotonic() + (float("inf") if seconds is None else seconds)
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True
