"""A file or DataFrame in, a checked Survey out. The only layer that knows about messy input.

    bytes → grid (files) → shape (reshaping) → roles → values → checks

No stage imports a later one. `reader` runs them, and runs them again to try the advice that they give.
"""

from sae_core.survey.files.sources import EXAMPLES
from sae_core.survey.reader import read_survey
from sae_core.survey.store import load_survey, save_survey
from sae_core.survey.types import LEVELS, Predictor, Survey, select, stacked

__all__ = [
    "EXAMPLES",
    "LEVELS",
    "Predictor",
    "Survey",
    "load_survey",
    "read_survey",
    "save_survey",
    "select",
    "stacked",
]
