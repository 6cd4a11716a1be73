# ruff: noqa: F401
from sae_core.survey.notation.numbers import NumberText
