# FORWARDER
from sae_core.runs.run import EXAMPLE_ID  # noqa: F401
