"""Work on a folder that others can watch and cancel, and that can outlive whoever started it.

The folder's `.job` holds a lock, the identity of the process at work, its progress and its log.
"""

import os
import shutil
import signal
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock, Timeout

from sae_core.errors import InputError
from sae_core.runs import atomic
from sae_core.runs.processes import is_alive, kill_tree, start_module

JOB = ".job"
HEARTBEAT_SECONDS = 15
SILENCE_SECONDS = 120
"""A job on another machine, which we cannot ask after, counts as dead after this long without a heartbeat."""


def start(folder: Path, module: str, *arguments: str) -> None:
    """Run `python -m module arguments` detached. It should do its work inside `claim(folder)`."""
    with _locked(folder):
        if is_running(folder):
            raise _busy(folder)
        (folder / JOB / "progress.json").unlink(missing_ok=True)
        scratch = _clear_scratch(folder)
        scratch.mkdir(exist_ok=True)
        with (folder / JOB / "log.txt").open("wb") as log:
            process = start_module(
                module, *arguments, scratch=str(scratch), stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        _name_owner(folder, process.pid, detached=True)
    threading.Thread(target=process.wait, daemon=True).start()


@contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Be the only process at work on the folder, or raise InputError."""
    with _locked(folder):
        owner = _owner(folder)
        # On Windows a virtual environment's python.exe starts the real one as its child.
        started_for_us = owner.get("pid") in (os.getpid(), os.getppid()) and owner.get("detached", False)
        if is_running(folder) and not started_for_us:
            raise _busy(folder)
        _name_owner(folder, os.getpid(), detached=started_for_us)
        ended = threading.Event()
        threading.Thread(target=_beat, args=(_owner_file(folder), ended), daemon=True).start()
        try:
            yield
        finally:
            ended.set()
            with suppress(OSError):
                _owner_file(folder).unlink()


def is_running(folder: Path) -> bool:
    owner = _owner(folder)
    if owner and owner["host"] != socket.gethostname():
        return time.time() - owner["heartbeat"] < SILENCE_SECONDS
    return _process_of(owner) is not None


def cancel(folder: Path) -> None:
    """End the folder's job and its workers, and return once they have gone."""
    owner = _owner(folder)
    process = _process_of(owner)
    if process is None:
        if is_running(folder):
            raise InputError(f"{folder} is being worked on by {owner['host']}. Stop it there.")
        return
    try:
        if not owner["detached"] and os.name != "nt":
            # It may be someone's notebook, which should lose the job and not its life.
            process.send_signal(signal.SIGINT)
            if _wait_until(lambda: not is_running(folder)):
                return
        family = kill_tree(process.pid)
    except psutil.NoSuchProcess:
        return
    except psutil.AccessDenied:
        raise InputError(f"{folder} is being worked on by another user, who must stop it.") from None
    _wait_until(lambda: not any(map(is_alive, family)))
    _clear_scratch(folder)


def log_text(folder: Path) -> str:
    """What the last detached job printed."""
    try:
        return (folder / JOB / "log.txt").read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    (folder / JOB).mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / JOB / "lock")
    try:
        lock.acquire(timeout=2)
    except Timeout:
        raise _busy(folder) from None
    try:
        yield
    finally:
        lock.release()


def _clear_scratch(folder: Path) -> Path:
    scratch = folder.absolute() / JOB / "scratch"
    shutil.rmtree(scratch, ignore_errors=True)
    return scratch


def _busy(folder: Path) -> InputError:
    return InputError(f"{folder} is in use by another process. Wait for it to end, or cancel it.")


def _owner_file(folder: Path) -> Path:
    return folder / JOB / "owner.json"


def _name_owner(folder: Path, pid: int, *, detached: bool) -> None:
    owner = {"host": socket.gethostname(), "pid": pid, "born": _birth(psutil.Process(pid))}
    atomic.write_json(_owner_file(folder), {**owner, "detached": detached, "folder": folder.stat().st_ino})


def _owner(folder: Path) -> dict[str, Any]:
    try:
        owner = {**atomic.read_json(_owner_file(folder)), "heartbeat": _owner_file(folder).stat().st_mtime}
        # A copy of a folder in use is not in use.
        is_copy = owner["host"] == socket.gethostname() and owner["folder"] != folder.stat().st_ino
    except (OSError, ValueError, KeyError):
        return {}
    return {} if is_copy else owner


def _process_of(owner: dict[str, Any]) -> psutil.Process | None:
    """The owner, if it lives here. Its time of birth tells it from a later process with the same number."""
    if not owner or owner["host"] != socket.gethostname():
        return None
    try:
        process = psutil.Process(owner["pid"])
        return process if abs(_birth(process) - owner["born"]) < 1.5 and is_alive(process) else None
    except psutil.Error:
        return None


def _birth(process: psutil.Process) -> float:
    # Linux counts from the boot, whose date moves whenever the clock is set.
    return process.create_time() - (psutil.boot_time() if psutil.LINUX else 0)


def _beat(file: Path, ended: threading.Event) -> None:
    while not ended.wait(HEARTBEAT_SECONDS):
        with suppress(OSError):
            os.utime(file)


def _wait_until(condition: Callable[[], bool], seconds: float = 15) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True
