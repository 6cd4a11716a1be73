# FORWARDER
from sae_core.survey.files.sources import EXAMPLES, example_path, example_table

__all__ = ["EXAMPLES", "example_path", "example_table"]
