# FORWARDER
from sae_core.survey.files.writing import SUFFIXES, write_table

__all__ = ["SUFFIXES", "write_table"]
