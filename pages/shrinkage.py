"""How far the model moves each direct estimate, and what that buys."""

from sae_core.charts.precision import ENOUGH_RESPONDENTS, shrinkage_chart
from sae_core.estimates import on_scale, where, with_cvs
from sae_core.measures import RATE, percent_text
from sae_core.ui.context import current_run
from sae_core.ui.display import show_chart, warn_of_unconverged
from sae_core.ui.page import controls, page_header
from sae_core.ui.pickers import pick_domains_against_size, slice_name

page_header(
    "Shrinkage",
    "The thinner an area's sample, the more its estimate leans on the regression, not the direct estimate.",
)
run = current_run()
with controls():
    cells, against = pick_domains_against_size(run)

cells = on_scale(with_cvs(cells, run.survey.measure), RATE)
sampled = where(cells, status="sampled")
subtitle = "A point for each area and period"
if len(sampled):
    subtitle = (
        f"Where a variance is given, median CV is {percent_text(sampled['direct_cv'].median())} direct "
        f"and {percent_text(sampled['cv'].median())} modelled"
    )
note = f"Above about {ENOUGH_RESPONDENTS} respondents the direct estimate will usually do. " * (
    against == "n"
)
note += "A CV reported from a few respondents is usually too low. Click a point for its series."
warn_of_unconverged(cells)
figure = shrinkage_chart(cells, against, slice_name("Shrinkage", cells), subtitle)
show_chart(figure, cells, "shrinkage", note=note, link=True, simulated=run.simulated)
