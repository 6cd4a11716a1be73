"""A Stan program and its data in, draws out: engines, starting points, retries and convergence."""
