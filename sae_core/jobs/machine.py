"""This machine's cores, memory and processes."""

import os
import socket
from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate
from pathlib import Path

import psutil

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""Environment that must be set before NumPy is imported. Tasks already fill the cores."""

_CONTROL_GROUP = Path("/sys/fs/cgroup")


def available_cores() -> int:
    """The cores this process may use, which in a container can be far fewer than the machine has."""
    from loky import cpu_count

    return cpu_count()


def total_memory() -> int:
    """In bytes: the machine's, or its container's."""
    memory = psutil.virtual_memory().total
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            memory = min(memory, int((_CONTROL_GROUP / limit).read_text()))
    return memory


def room_for(needs: Sequence[float]) -> int:
    """How many of the tasks, which need these bytes, can run at once whichever they are. At least one."""
    free = min(psutil.virtual_memory().available, total_memory())
    return max(1, sum(together <= free for together in accumulate(sorted(needs, reverse=True))))


def identity() -> dict[str, str]:
    """Either one marks this machine: a laptop's `host` changes with its network, `boot` at each start."""
    try:
        # Containers share a boot, but cannot see each other's processes.
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        boot += str(Path("/proc/self/ns/pid").readlink())
    except OSError:
        boot = f"{psutil.boot_time():.0f}"
    return {"host": socket.gethostname(), "boot": boot}


def birth(process: psutil.Process) -> float:
    """It tells a process from a later one with the same number."""
    # Linux counts from the boot, whose date moves whenever the clock is set.
    return process.create_time() - (psutil.boot_time() if psutil.LINUX else 0)


def kill_tree(pid: int) -> list[psutil.Process]:
    """End a process and all that it started, and return them. This process itself is spared."""
    try:
        root = psutil.Process(pid)
        family = [root, *root.children(recursive=True)]
    except psutil.NoSuchProcess:
        return []
    family = [process for process in family if process.pid != os.getpid()]
    for process in family:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    return family


def is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
