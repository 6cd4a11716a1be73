# ruff: noqa: F401
from sae_core.survey.files.raw import find_column
from sae_core.survey.roles.assigning import ERRORS, LIMITS, MOST_COLUMNS, Roles, assign_roles, report_roles
