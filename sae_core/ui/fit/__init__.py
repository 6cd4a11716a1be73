"""The parts of the Fit page: the form for a new run, and that for the next period of an earlier one."""
