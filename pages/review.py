"""What needs a look before publication, worst first, and what was decided."""

from sae_core.charts.theme import model_label
from sae_core.errors import InputError
from sae_core.explore.cells import where
from sae_core.export.release import Release
from sae_core.review import of_run
from sae_core.review.decisions import read_decisions, with_decisions
from sae_core.ui import review_data, selection
from sae_core.ui.context import current_run
from sae_core.ui.display import figures
from sae_core.ui.page import controls, nothing_to_show, page_header
from sae_core.ui.review_checks import show_checks
from sae_core.ui.review_controls import pick_one_or_all, pick_thresholds
from sae_core.ui.review_export import show_export
from sae_core.ui.review_flags import show_decisions, show_flags, show_outcome
from sae_core.ui.text import escape

page_header("Review", "What needs a look before publication, worst first, and a record of what was decided.")
run = current_run(need_estimates=False)

row = controls()
with row:
    models = of_run.models_of(run)
    model = models[0]
    if len(models) > 1:
        model = selection.choose(
            "Model", "model", models, of_run.default_model(run), format_func=model_label, width=112
        )
    industries = pick_one_or_all("Industry", "only-industry", run.survey.industries, 250)
    periods = pick_one_or_all("Period", "only-period", run.survey.periods[::-1], 120)
    thresholds = pick_thresholds()
if isinstance(thresholds, InputError):
    nothing_to_show(escape(f"{thresholds} Change it under Thresholds."))

folder = of_run.decisions_folder(run)
decisions = read_decisions(folder)
flags = where(review_data.flags(run, model, thresholds), industry=industries, period=periods)
flags = with_decisions(flags, decisions)
checks = where(review_data.checks(run, model, periods), industry=industries)
with row:
    figures(
        {
            "Need a look": f"{(flags['needs_look'] & (flags['decision'] == 'open')).sum():,}",
            "Checks fail": f"{(checks['grade'] == 'fail').sum():,}",
            "Checks warn": f"{(checks['grade'] == 'warn').sum():,}",
        }
    )

views = {"flags": "Flags", "checks": "Checks", "decisions": "Decisions", "export": "Report and workbook"}
view = selection.switch("View", "view", views, label_visibility="collapsed")
show_outcome()
if view == "flags":
    show_flags(flags, review_data.cells(run, model), folder, run.simulated)
elif view == "checks":
    show_checks(checks, run.simulated)
elif view == "decisions":
    show_decisions(
        decisions,
        where(review_data.cells(run, model), industry=industries, period=periods),
        folder,
        run.simulated,
    )
else:
    show_export(Release(run, model, thresholds, industries, periods))
