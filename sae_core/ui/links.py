# FORWARDER
# ruff: noqa
from sae_core.ui.selection import go_to, open_series, page_link, series_link
