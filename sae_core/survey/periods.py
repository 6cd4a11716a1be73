# FORWARDER
from sae_core.periods import parse_period

__all__ = ["parse_period"]
