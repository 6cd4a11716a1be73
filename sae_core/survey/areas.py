# FORWARDER
from sae_core.survey.columns.places import NATION, given_regions, read_cell_labels

__all__ = ["NATION", "given_regions", "read_cell_labels"]
