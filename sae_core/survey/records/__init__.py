"""Respondent records in, a table of direct estimates out."""

from sae_core.survey.records.reading import read_records, record_roles
from sae_core.survey.records.table import direct_estimates

__all__ = ["direct_estimates", "read_records", "record_roles"]
