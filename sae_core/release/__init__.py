"""The only way out of a run to a reader: rounded, marked and masked.

core         the Release
answers      the public functions, which the commands and pages share
groups       the user's own groups of areas
ranks        ranks with intervals, and the chance of being above a figure or an area
seasons/     seasonal adjustment
corrections  what a run's new edits did to its estimates
rounding     rounded figures that still add up
refits       the same cells under other priors, predictors or models
files/       what is written from a Release
palette      the colours of those files, and of the dashboard
"""
