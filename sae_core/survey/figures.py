# FORWARDER
from sae_core.survey.columns.figures import LARGEST

__all__ = ["LARGEST"]
