# FORWARDER
from sae_core.areas import UNNAMED_NATION as NATION
from sae_core.survey.columns.places import given_regions, read_cell_labels

__all__ = ["NATION", "given_regions", "read_cell_labels"]
