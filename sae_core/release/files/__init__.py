"""The files for readers. Each is written from a Release, and from nothing else of a run."""
