"""A grid in, a row for each cell and a column for each figure out. It knows only the keys of a cell."""
