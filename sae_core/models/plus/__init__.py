"""CS+ and MV+, our own models for counts, shares and means. docs/plus-models.md has their equations."""
