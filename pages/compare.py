"""Two models or two runs, and the coefficients of the models that have them for each period."""

import pandas as pd
import streamlit as st

from sae_core.charts.compare import agreement_chart, coefficients_chart, differences, parameters_over_time
from sae_core.charts.parts import listed
from sae_core.charts.theme import model_label
from sae_core.estimates import where
from sae_core.measures import percent_text
from sae_core.models.registry import best_model
from sae_core.release.seasons.patterns import why_not
from sae_core.runs import Run
from sae_core.ui import selection
from sae_core.ui.context import current_run, current_run_id, load_run, run_names
from sae_core.ui.display import number, show_chart, show_table, value_column, warn_of_unconverged
from sae_core.ui.page import controls, nothing_to_show, page_header
from sae_core.ui.pickers import (
    choose_model,
    models_in,
    pick_industry,
    pick_model,
    pick_period_or_all,
    with_codes,
)
from sae_core.ui.view import pick_adjustment, shown

MEANINGS = {
    "beta": "β is the regression on the predictors; for a count, that of the log rate.",
    "gamma": "γ sets how noisy the direct estimates are.",
    "common_level": "The common level is the part of each period's movement that all areas share.",
}


def _shared(cells: pd.DataFrame, others: pd.DataFrame, column: str) -> pd.DataFrame:
    """The cells whose industry, or period, the others have too; or all of them, if there is none."""
    shared = cells[column].isin(others[column].unique())
    return cells[shared] if shared.any() else cells


def compare_estimates(run: Run) -> None:
    names = {current_run_id(): "This run"} | {
        key: name for key, name in run_names().items() if key != current_run_id()
    }
    other_id = selection.chosen("other-run", list(names))
    same_run, other_run = other_id == current_run_id(), load_run(other_id)
    with controls():
        industry = pick_industry(_shared(run.estimates, other_run.estimates, "industry"))
        first, second = (where(each.estimates, industry=industry) for each in (run, other_run))
        first = where(first, model=(model := pick_model(first)))
        selection.choose("Against", "other-run", list(names), format_func=names.get, width=200)
        others = [name for name in models_in(second) if not (same_run and name == model)]
        if others:
            default = model if model in others else best_model(others)
            other = choose_model(others, default, "Its model", "other-model")
            period = pick_period_or_all(_shared(first, where(second, model=other), "period"))
            can_adjust = not why_not(other_run.survey.periods)
            method = pick_adjustment(run) if can_adjust else ""
    if not others:
        nothing_to_show(
            "This run has one model. Choose another run to compare it with, or fit a second model."
            if same_run
            else "That run has no estimates for this industry."
        )
    measure, other_measure = run.survey.measure, other_run.survey.measure
    if measure.scale.definition != other_measure.scale.definition:
        nothing_to_show(
            f"The two runs estimate different things: “{measure.scale.definition}” here, "
            f"and “{other_measure.scale.definition}” there."
        )
    table = differences(
        shown(run, where(first, period=period), method),
        shown(other_run, where(second, model=other), method),
        measure,
    )
    if table.empty:
        nothing_to_show("The two have no area and period in common here.")

    labels = (model_label(model), model_label(other) + ("" if same_run else " (other run)"))
    simulated = run.simulated or other_run.simulated
    scale = measure.scale
    if measure.adds_up:
        typical = percent_text(table["relative_difference"].abs().median())
    else:
        typical = scale.error_text(table["difference"].abs().median())
    far = (table["difference_in_se"].abs() > 2).sum()
    far_text = f"{far:,}" if far else "none"
    subtitle = f"The median difference is {typical}; {far_text} of {len(table):,} exceed two standard errors"
    title = listed(run.labels.indicator, f"{labels[0]} against {labels[1]}", industry, period or "")
    figure = agreement_chart(table, measure.rate_scale, labels, title, subtitle)
    figures = table["estimate"], table["se"]
    table, columns = with_codes(run, table)
    columns |= {} if period is not None else {"period": "Period"}
    columns |= {
        "estimate": value_column(labels[0], scale, *figures),
        "estimate_other": value_column(labels[1], scale, *figures),
        "difference": value_column("Difference", scale, *figures, change=True),
        "difference_in_se": number(
            "In SEs", 1, help="The difference divided by the two estimates' typical standard error."
        ),
    }
    warn_of_unconverged(table)
    left, right = st.columns(2)
    with left:
        show_chart(
            figure,
            table,
            "differences",
            note="On the dotted line the two agree. Click a point for its series.",
            link=True,
            simulated=simulated,
        )
    with right:
        note = "Largest first, in standard errors."
        show_table(
            table, "largest-differences", columns, note=note, link=True, height=446, simulated=simulated
        )


def show_coefficients(run: Run) -> None:
    paths = parameters_over_time(run.parameters)
    if paths.empty:
        nothing_to_show(
            "No model in this run has coefficients that move over time. Fit MV to several periods."
        )
    with controls():
        paths = where(paths, industry=(industry := pick_industry(paths)))
        paths = where(paths, model=(model := pick_model(paths)))
    title = listed("Coefficients over time", industry, model_label(model))
    figure = coefficients_chart(paths, title, "Posterior means, with 90% intervals")
    note = " ".join(MEANINGS.get(name, "") for name in paths["parameter"].unique())
    show_chart(figure, paths, "coefficients", note=note, simulated=run.simulated)


page_header("Compare", "Where two models, or two runs, disagree most.")
run = current_run()
views = {"estimates": "Estimates", "coefficients": "Coefficients over time"}
if selection.switch("View", "view", views, label_visibility="collapsed") == "estimates":
    compare_estimates(run)
else:
    show_coefficients(run)
