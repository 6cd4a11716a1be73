# FORWARDER
from sae_core.jobs.cluster import check_address  # noqa: F401
