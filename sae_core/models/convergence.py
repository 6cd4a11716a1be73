# FORWARDER
from sae_core.sampling.convergence import bulk_ess, has_converged, mixing
from sae_core.sampling.settings import LEAST_ESS, MOST_DIVERGENT, MOST_RHAT, SHARE_ABOVE_USUAL, USUAL_RHAT

__all__ = [
    "LEAST_ESS",
    "MOST_DIVERGENT",
    "MOST_RHAT",
    "SHARE_ABOVE_USUAL",
    "USUAL_RHAT",
    "bulk_ess",
    "has_converged",
    "mixing",
]
