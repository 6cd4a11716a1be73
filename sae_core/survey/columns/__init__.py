"""Cells in, values out: which column plays which role, and its labels, periods and numbers."""
