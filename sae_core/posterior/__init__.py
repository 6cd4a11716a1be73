"""Cells and their draws. Every figure that is shown or published is a summary of these.

core         the Posterior, its summary, and the one way to sum it
changes      changes, comparisons and annual averages
industries   which industries make the total, and that total
layout       which series are made from others: that total, sums of items, and ratios
constraints  one period's controls as sums of domains
raking       draws moved to meet sums
matching     draws moved to given means and standard errors
"""
