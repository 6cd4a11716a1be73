# FORWARDER
from sae_core.models.registry import MODEL_NAMES

__all__ = ["MODEL_NAMES"]
