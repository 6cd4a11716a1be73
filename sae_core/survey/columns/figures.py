# ruff: noqa: F401
from sae_core.survey.values.figures import LARGEST
