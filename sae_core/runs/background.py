# FORWARDER
import runpy
import sys

from sae_core.jobs.job import JOB, Job  # noqa: F401


def run_module(module, *arguments):
    sys.argv[1:] = arguments
    runpy.run_module(module, run_name="__main__")


def start(folder, module, *arguments):
    Job(folder).start(run_module, module, *arguments)


def claim(folder):
    return Job(folder).claim()


def is_running(folder):
    return Job(folder).running


def cancel(folder):
    Job(folder).cancel()


def log_text(folder):
    return Job(folder).log
