# ruff: noqa: F401
from sae_core.survey.files.raw import findings_on
from sae_core.survey.values.fields import Fields, unify
