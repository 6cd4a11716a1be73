# FORWARDER
# ruff: noqa
from sae_core.ui.page import escape
