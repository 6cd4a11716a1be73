"""The generator of the bundled examples. `python -m tools.examples` writes them again."""
