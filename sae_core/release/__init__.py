"""What is published from a run, for people without the product.

change     changes, averages, comparisons and revisions
groups     estimates for the user's own groups of areas
ranks      ranks with intervals, and the chance of being above a figure or an area
seasons/   seasonal adjustment
scope      the part of a run that those three are asked for, and its suppressed cells
corrections  what a run's new edits did to its estimates
rounding   rounded figures that still add up
tables     the tables of one model, rounded and with suppressed cells masked
method     what is said of how they were made
workbook   those tables as an Excel file
report     the same as one HTML page
palette    the colours of both, and of the dashboard
"""
