"""Starting an evaluation of models and predictors, following it, and its scores."""

import pandas as pd
import streamlit as st

from sae_core.charts.study_figures import gap_chart
from sae_core.errors import SaeError
from sae_core.models.registry import MODELS, choose_model
from sae_core.study.baselines import BASELINES
from sae_core.study.evaluation import choices, running, scores
from sae_core.study.evaluation.running import Evaluation
from sae_core.study.replicate import method_label
from sae_core.ui import context, selection
from sae_core.ui.display import show_chart
from sae_core.ui.fit.form import choose_rows, table_to_fit
from sae_core.ui.page import controls, escape
from sae_core.ui.study_jobs import job_buttons, job_progress

NEW = "new"
_VIEWS = {"sampled": "", "unsampled": scores.IMPUTING}


def evaluations() -> None:
    """The form for a new one, or one of the workspace's."""
    known = Evaluation.listed(context.workspace().path)
    names = {NEW: "New evaluation"} | {name: one.name for name, one in known.items()}
    row = controls()
    with row:
        chosen = NEW
        if known:
            chosen = selection.choose(
                "Evaluation", "evaluation", list(names), format_func=names.get, width=340,
                label_visibility="collapsed",
            )  # fmt: skip
    if chosen == NEW:
        _form()
        return
    evaluation = known[chosen]
    at_work, table = evaluation.job.running, evaluation.scores
    with row:
        if table is not None:
            labels = {name: scores.QUESTIONS[prefix] for name, prefix in _VIEWS.items()}
            prefix = _VIEWS[selection.switch("Scores for", "cells", labels, label_visibility="collapsed")]
        job_buttons(evaluation, "evaluation", running=at_work, finished=table is not None)
    if table is not None:
        _results(evaluation, table, prefix)
    elif at_work:
        job_progress(evaluation.job, running.NOUN)
    else:
        st.warning(f"This evaluation has not finished. {escape(evaluation.job.error)}")


def _form() -> None:
    whole = table_to_fit()
    key = f"evaluate:{whole.sha256}:{len(whole.table)}"
    left, right = st.columns([3, 2], gap="large")
    right.markdown(
        "Which model, and which predictors, suit this table? Each candidate is fitted with part of every "
        "sample withheld, and again with whole areas withheld, and is scored on what it did not see. "
        "The direct, synthetic and Fay-Herriot estimates are scored beside them.\n\n"
        "Each model and set of predictors takes 10 or 15 short fits. For a long panel, start with one "
        "industry and a year or two. To offer more predictors here, choose them on the Data page."
    )
    with left:
        survey = choose_rows(whole, key)
        able = [name for name, model in MODELS.items() if name not in BASELINES and not model.refusal(survey)]
        models = st.pills(
            "Models", able,
            default=[choose_model(survey)[0]], selection_mode="multi", format_func=method_label,
            key=f"{key}:models",
        )  # fmt: skip
        search = st.toggle(
            "Search for the best predictors", disabled=not survey.predictors, key=f"{key}:search",
            help="Finds the best few sets among up to 100 predictors, and scores them on data that did not "
            "choose them.",
        )  # fmt: skip
        offered = {"+".join(names): names for names in choices.predictor_sets(survey, None) if names}
        if search:
            offered = {text: names for text, names in offered.items() if len(names) == 1}
        sets = st.multiselect(
            "Predictors to search" if search else "Sets of predictors", list(offered), list(offered),
            accept_new_options=not search, key=f"{key}:sets:{search}",
            help="Having no predictor is always tried. Outside a search, type names joined by + for a set.",
        )  # fmt: skip
        with controls():
            seed = st.number_input("Seed", 0, 2**31 - 1, 1, width=140)
            pressed = st.button(
                "Start the evaluation", type="primary", disabled=not models or (search and not sets)
            )
    if not pressed:
        return
    try:
        wanted = [offered.get(name, name) for name in sets]
        path = context.workspace().path
        started = Evaluation.start(path, survey, models, wanted, seed, context.scheduler(), select=search)
    except (SaeError, OSError) as error:
        left.error(escape(f"The evaluation could not start. {error}"))
    else:
        selection.update(evaluation=started.id)
        st.rerun()


def _results(evaluation: Evaluation, table: pd.DataFrame, prefix: str) -> None:
    simulated = evaluation.record["simulated"]
    for warning in (*evaluation.warnings, *running.failures(table)):
        st.warning(escape(warning))
    st.markdown(f"**{escape(scores.conclusion(table, prefix))}**")
    chart = gap_chart(scores.in_order(table, prefix), f"{scores.QUESTIONS[prefix]}: how far behind the best")
    show_chart(chart, table, "scores", note=escape(scores.meaning(table)), simulated=simulated)
    st.dataframe(scores.readable(table, prefix), hide_index=True, height="content")
