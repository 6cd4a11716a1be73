"""Review before publication: estimates in; checks, flags and changes out.

grading      a graded check, and the limits it is graded by
convergence  checks of the sampler
coherence    checks that totals add up, and that models agree
brown        the diagnostics of Brown, Chambers, Heady and Heasman
predictive   posterior predictive checks and residuals
thresholds   what a cell is flagged by, and the agencies' presets
suspects     inputs that look mis-keyed
flags        every flag on a cell, worst first
change       changes, averages, comparisons and revisions
rounding     rounded figures that still add up
decisions    what reviewers decided, kept with the run
of_run       all of these, applied to a run
"""
