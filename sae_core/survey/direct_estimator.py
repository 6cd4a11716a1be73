# FORWARDER
from sae_core.survey.records import direct_estimates

__all__ = ["direct_estimates"]
