# ruff: noqa: F401
from sae_core.survey.notation.geography import STATES, state_name
