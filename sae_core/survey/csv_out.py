# FORWARDER
from sae_core.survey.files.writing import csv_bytes, unguard, write_csv

__all__ = ["csv_bytes", "unguard", "write_csv"]
