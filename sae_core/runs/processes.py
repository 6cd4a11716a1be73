"""Starting and ending this package's own processes."""

import os
import subprocess
import sys
from contextlib import suppress
from typing import Any

import psutil

from sae_core.runs.threads import ONE_THREAD


def start_module(module: str, *arguments: str, scratch: str, **streams: Any) -> subprocess.Popen[bytes]:
    """Run `python -m module` with our import path, out of reach of the terminal's Ctrl-C.

    Its temporary files go in the folder `scratch`, so that they can be cleared away if it is killed.
    """
    import_path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)  # noqa: PTH100
    environment = {**os.environ, **ONE_THREAD, "PYTHONPATH": import_path, "TMPDIR": scratch}
    if sys.platform == "win32":
        apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}
    else:
        apart = {"start_new_session": True}
    # -P: a stray numpy.py in the working folder must not be imported where we would not import it.
    command = [sys.executable, "-P", "-m", module, *arguments]
    return subprocess.Popen(command, env=environment, **{**apart, **streams})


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
