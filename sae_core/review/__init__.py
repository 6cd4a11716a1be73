"""Review before publication: estimates in; checks, flags and decisions out.

cells        the table of cells that the rest reads, and the distances they share
grading      a graded check, and the limits it is graded by
convergence  checks of the sampler
coherence    checks that totals add up, and that models agree
misfit       checks of the model against its domains' direct estimates
thresholds   what a cell is flagged by, and the agencies' presets
suspects     inputs that look mis-keyed
surprises    estimates that look wrong, though their inputs may be right
flags        every flag on a cell, worst first
decisions    what reviewers decided, kept with the run
gain         what modelling bought
of_run       all of these, applied to a run
"""
