"""The commands that read a run."""
