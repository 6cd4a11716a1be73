# FORWARDER
# ruff: noqa

