"""The generator of the bundled examples. `python -m sae_core.study.examples` writes them again."""
