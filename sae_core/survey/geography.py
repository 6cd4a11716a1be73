# FORWARDER
from sae_core.survey.columns.geography import find_regions, state_name

__all__ = ["find_regions", "state_name"]
