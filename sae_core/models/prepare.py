# FORWARDER
from sae_core.models.solve import Prepared, prepare

__all__ = ["Prepared", "prepare"]
