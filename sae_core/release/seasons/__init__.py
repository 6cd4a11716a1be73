"""Seasonal adjustment.

x13        the seasons of one series, by the Census Bureau's program
stl        the same with nothing to install
outliers   the regression that tells shocks from seasons
patterns   which series are adjusted, on what scale and by which of the two; kept once found
adjusted   those patterns taken out of a run's draws
"""

METHODS = ("auto", "x13", "stl")
"""`auto` is X-13 where it is installed, and otherwise STL."""
