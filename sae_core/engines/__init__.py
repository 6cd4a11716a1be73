# FORWARDER
from sae_core.sampling.engines import DEFAULT_ENGINE, ENGINES, get_engine, why_unavailable

__all__ = ["DEFAULT_ENGINE", "ENGINES", "get_engine", "why_unavailable"]
