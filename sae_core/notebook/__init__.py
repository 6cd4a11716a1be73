"""What a run shows in a notebook. `Run` loads it on first use, as pandas does its plotting."""

from sae_core.notebook.plots import Plots
from sae_core.notebook.summary import Summary

__all__ = ["Plots", "Summary"]
