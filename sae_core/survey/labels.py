# FORWARDER
from sae_core.survey.columns.fields import unify
from sae_core.survey.vocabulary import loosely, tidy

__all__ = ["loosely", "tidy", "unify"]
