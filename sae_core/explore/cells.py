# FORWARDER
# ruff: noqa
from sae_core.estimates import CELL, where
