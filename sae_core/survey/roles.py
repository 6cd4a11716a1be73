# FORWARDER
from sae_core.survey.columns.roles import UNCERTAINTY, Roles, assign_roles, find_column, report_roles

__all__ = ["UNCERTAINTY", "Roles", "assign_roles", "find_column", "report_roles"]
