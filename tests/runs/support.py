"""Tasks that workers can import, and ways to watch real processes."""

import os
import subprocess
import sys
import time
from pathlib import Path

import psutil

from sae_core.errors import FitError
from sae_core.jobs.job import Job
from sae_core.jobs.machine import is_alive

SAE = [sys.executable, "-m", "sae_core"]
RELEASED = Path(__file__).with_name("released")


def act(task, progress):
    if task == "die":
        os._exit(3)
    if task == "refuse":
        raise FitError("Too few domains.")
    if task == "bug":
        return {}["missing"]
    if task == "megabyte":
        return bytes(10**6)
    if task == "hang":
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(300)"])
        progress(child.pid)
        child.wait()
    os.write(1, b"what a native library prints\n")
    progress(0.5)
    return task, os.getpid(), os.environ.get("OPENBLAS_NUM_THREADS")


def wait_for(condition, seconds=240):
    """The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return value


def wait_until_gone(processes):
    assert processes
    wait_for(lambda: not any(map(is_alive, processes)), seconds=60)


def contents(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


def finished_fits(path):
    return sorted(path.glob("fits/[!.]*/fit.json"))


class Gate:
    """Holds the first worker process at its start, so that a run cannot end before a test has acted."""

    HOOK = """
import os, sys, time
if "popen_loky" in str(sys.orig_argv):
    here = os.path.dirname(__file__)
    try:
        with open(os.path.join(here, "held"), "x") as marker:
            marker.write(str(os.getpid()))
    except FileExistsError:
        pass
    else:
        while not os.path.exists(os.path.join(here, "open")):
            time.sleep(0.05)
"""

    def __init__(self, folder):
        self.folder = folder
        (folder / "sitecustomize.py").write_text(self.HOOK)

    def held(self):
        marker = self.folder / "held"
        return psutil.Process(int(wait_for(lambda: marker.exists() and marker.read_text())))

    def open(self):
        (self.folder / "open").touch()


def hang_in(folder):
    with Job(Path(folder)).claim():
        print("at work", flush=True)
        act("hang", lambda pid: Path(folder, "child").write_text(str(pid)))


def refuse_in(folder):
    with Job(Path(folder)).claim():
        act("refuse", None)


def dawdle(task, progress):
    """Ends only when it is stopped."""
    while True:
        progress(0.5)
        time.sleep(0.02)
