"""The `sae` command. Nothing here imports NumPy or pandas until a command runs, so `--help` is quick."""

from sae_core.cli.main import main

__all__ = ["main"]
