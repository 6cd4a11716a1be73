# FORWARDER
from dataclasses import asdict

from sae_core.jobs import atomic, progress
from sae_core.jobs.job import JOB, Job
from sae_core.jobs.progress import Progress, duration  # noqa: F401


def read_progress(folder):
    return Job(folder).progress


def Meter(folder, costs, **options):
    return progress.Meter(
        costs, lambda now: atomic.write_json(folder / JOB / "progress.json", asdict(now)), **options
    )
