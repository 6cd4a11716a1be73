"""The dashboard. Start it with `sae app`."""

from sae_core.ui.shell import serve

serve()
