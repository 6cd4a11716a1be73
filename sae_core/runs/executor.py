# FORWARDER
from sae_core.jobs.pool import Outcome, run_tasks  # noqa: F401
