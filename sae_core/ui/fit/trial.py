"""One industry's estimates under the form's choices, before any run is made."""

from typing import Any

import pandas as pd
import streamlit as st

from sae_core.areas import DOMAIN
from sae_core.charts.dots import ranked_chart
from sae_core.charts.parts import Precision, listed
from sae_core.errors import SaeError
from sae_core.estimates import CELL, on_scale, where, with_cvs
from sae_core.measures import Measure
from sae_core.models.problem import Problem, split
from sae_core.models.registry import MODELS, best_model
from sae_core.models.solve import solve
from sae_core.runs.plan import with_pairs
from sae_core.runs.settings import RunSettings
from sae_core.sampling.engines import DEFAULT_ENGINE, get_engine
from sae_core.sampling.settings import SamplerSettings
from sae_core.survey import Survey, select
from sae_core.ui.display import show_chart
from sae_core.ui.page import escape

_DRAWS = SamplerSettings(chains=1, draws=500)
_MOST_PERIODS = 36
"""A longer panel would make too long a wait between one try and the next."""
_MOST_CELLS = 40_000
"""A trial is made by the server itself, which others may be using."""


def show_trial(survey: Survey, settings: RunSettings, row: Any) -> None:
    """Its choice of an industry goes in `row`."""
    quick = [name for name in settings.models if not MODELS[name].uses_sampler]
    if not quick:
        labels = ", ".join(model.label for model in MODELS.values() if not model.uses_sampler)
        st.info(f"Only a model that needs no sampler is quick enough to try here: {labels}.")
        return
    model = MODELS[best_model(quick)]
    industries = [name for name in survey.industries if name != settings.all_industries]
    industry = industries[0]
    if len(industries) > 1:
        industry = row.selectbox("Industry to try", industries, width=300, label_visibility="collapsed")
    if item := survey.items[0] if survey.items else "":
        survey = survey.of_item(item)
    if len(survey.industries) > 1:
        survey = select(survey, industries=[industry])
    lacks = "fewer draws than a run, and no controls"
    if model.joint and len(periods := survey.periods) > _MOST_PERIODS:
        survey = select(survey, periods=(periods[-_MOST_PERIODS], periods[-1]))
        lacks = f"only the last {_MOST_PERIODS} periods, {lacks}"
    try:
        problem = split(survey, model)[-1]
        if len(problem.table) > _MOST_CELLS:
            st.info(f"A trial takes up to {_MOST_CELLS:,} cells. Choose fewer periods for it.")
            return
        problem = with_pairs(problem, model, settings)
        choices = problem.fingerprint(), problem.neighbours, model.name, repr(settings.options), settings.seed
        cells, warnings = _newest_period(problem, model.name, settings, choices)
    except SaeError as error:
        st.error(escape(error))
        return

    scale = survey.measure.rate_scale
    shown, note = on_scale(cells, scale), "Change a predictor or a prior to see what it does."
    before = _before((survey.sha256, item, industry, cells["period"].iloc[0], survey.measure), choices, cells)
    if before is not None:
        earlier = on_scale(before, scale)[[*CELL, "estimate"]].rename(columns={"estimate": "before"})
        shown, note = shown.merge(earlier, how="left"), _what_changed(cells, before, survey.measure)
    title = listed("A trial", item, industry, cells["period"].iloc[0], model.label)
    subtitle = f"{scale.definition}, with 90% intervals"
    figure = ranked_chart(shown, scale, title, subtitle, room=340, before="before" in shown)
    note += f" A trial has {lacks}."
    show_chart(figure, shown, "trial", note=escape(note), simulated=survey.simulated, edits=False)
    for warning in warnings:
        st.caption(f":orange[{escape(warning)}]")


@st.cache_resource(max_entries=32, show_spinner="Trying it")
def _newest_period(
    _problem: Problem, model: str, _settings: RunSettings, choices: object
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    result = solve(
        _problem, MODELS[model], options=_settings.options, sampler=_DRAWS, engine=get_engine(DEFAULT_ENGINE),
        seed=_settings.seed,
    )  # fmt: skip
    cells = where(result.estimates, level=DOMAIN, period=_problem.table["period"].iloc[-1])
    return with_cvs(cells, _problem.measure), result.warnings


def _before(subject: object, choices: object, cells: pd.DataFrame) -> pd.DataFrame | None:
    """The estimates of the same cells under the last choices that differed from these."""
    last = st.session_state.get("trial", {})
    if last.get("subject") != subject:
        last = {}
    before = last.get("before") if last.get("choices") == choices else last.get("cells")
    st.session_state["trial"] = {"subject": subject, "choices": choices, "cells": cells, "before": before}
    return before


def _what_changed(cells: pd.DataFrame, before: pd.DataFrame, measure: Measure) -> str:
    both = cells.merge(before, on=CELL, suffixes=("", "_before")).query("se > 0").set_index("domain")
    if both.empty:
        return ""
    moves = ((both["estimate"] - both["estimate_before"]) / both["se"]).abs()
    column, label, scale = Precision.of(measure)
    old, new = (scale.text(both[name].median()) for name in (f"{column}_before", column))
    return (
        f"The last change moved the median area by {moves.median():.1f} standard errors, and "
        f"{moves.idxmax()} most, by {moves.max():.1f}. The median {label} went from {old} to {new}."
    )
