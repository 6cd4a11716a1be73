# FORWARDER
from sae_core.jobs.atomic import *  # noqa: F403
