"""This machine's cores, memory and processes."""

import os
import socket
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import accumulate
from pathlib import Path, PurePosixPath

import psutil

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""Environment that must be set before NumPy is imported. Tasks already fill the cores."""

_CONTROL_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def available_cores() -> int:
    """The cores this process may use, which in a container can be far fewer than the machine has."""
    from loky import cpu_count

    return cpu_count()


def total_memory() -> int:
    """In bytes: the machine's, or less if a container, Slurm or systemd sets a limit."""
    return min([psutil.virtual_memory().total, *(limit for limit, _ in _memory_limits())])


def _memory_limits() -> Iterator[tuple[int, int]]:
    """Each limit on this process's control group, or on one above it, and how much of it is left."""
    paths = {"": "/", "memory": "/"}
    with suppress(OSError, ValueError):
        for _, controllers, path in (line.split(":", 2) for line in _OWN_GROUPS.read_text().splitlines()):
            paths |= dict.fromkeys(controllers.split(","), path)
    for controller, limit_file, use_file, stat in (
        ("", "memory.max", "memory.current", ""),  # cgroup v2
        ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    ):
        own = PurePosixPath(paths[controller].lstrip("/"))
        for group in (_CONTROL_GROUPS / controller / each for each in (own, *own.parents)):
            try:
                limit, used = int((group / limit_file).read_text()), 0
            except (OSError, ValueError):  # There is no such group, or its limit is "max".
                continue
            with suppress(OSError, ValueError, KeyError):
                used = int((group / use_file).read_text())
                # Cached files count as used, but make way when memory is wanted.
                held = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
                used -= int(held[f"{stat}active_file"]) + int(held[f"{stat}inactive_file"])
            yield limit, limit - used


def room_for(needs: Sequence[float]) -> int:
    """How many of the tasks, which need these bytes, can run at once whichever they are. At least one."""
    free = min(psutil.virtual_memory().available, total_memory(), *(left for _, left in _memory_limits()))
    return max(1, sum(together <= free for together in accumulate(sorted(needs, reverse=True))))


def identity() -> dict[str, str]:
    """A laptop's `host` changes with its network, and `boot` at each start."""
    try:
        # Containers share a boot, but cannot see each other's processes.
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        boot += str(Path("/proc/self/ns/pid").readlink())
    except OSError:
        boot = f"{psutil.boot_time():.0f}"
    return {"host": socket.gethostname(), "boot": boot}


def sees_processes_of(other: dict[str, str]) -> bool:
    """Whether process ids mean the same here as where this `identity` was taken."""
    ours, boot = identity(), other.get("boot", "0")
    # Containers may share a host name, so it counts only where the boot is known by no more than its date.
    return boot == ours["boot"] or (boot.isdigit() and other.get("host") == ours["host"])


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
