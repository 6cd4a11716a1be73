# FORWARDER
# ruff: noqa
from sae_core import estimates, measures
from sae_core.estimates import on_scale
from sae_core.measures import LEVEL, OPENINGS_RATE, RATE
from sae_core.measures import Scale as Measure

MEASURES = measures.Measure().scales


def with_cvs(cells):
    return estimates.with_cvs(cells, measures.Measure())
