# FORWARDER
from sae_core.survey.columns.fields import Fields, findings_on

__all__ = ["Fields", "findings_on"]
