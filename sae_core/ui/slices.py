# FORWARDER
# ruff: noqa
from sae_core.ui.pickers import pick_industry_and_model, slice_name
