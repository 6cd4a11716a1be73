# FORWARDER
from sae_core.survey.columns.geography import STATES

__all__ = ["STATES"]
