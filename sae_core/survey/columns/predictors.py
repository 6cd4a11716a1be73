# ruff: noqa: F401
from sae_core.survey.roles.choosing import DEFAULT, Covariate, parse_covariate
