"""An area's direct and modelled estimates over time."""

from sae_core.ui.context import current_run
from sae_core.ui.page import page_header

page_header("Series")
run = current_run()
