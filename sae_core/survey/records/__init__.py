"""Respondent records in, a table of direct estimates out.

`reading` leads the way: `roles` finds the columns; `frame`, `respondents` and `outcome` read them; `design`
makes of them the stages of `linearisation`, or `replicates`; `ratio` estimates; `table` lays out the rows.
"""

from sae_core.survey.records.reading import DirectTable, direct, read_records
from sae_core.survey.records.table import direct_estimates

__all__ = ["DirectTable", "direct", "direct_estimates", "read_records"]
