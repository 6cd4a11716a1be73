"""The views of a study's scores. Each puts its own controls in `row`."""

import pandas as pd
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from sae_core.charts.study_figures import domain_chart, overview_chart, populations_chart, violin_chart
from sae_core.models.registry import MODEL_NAMES
from sae_core.study import populations, tables
from sae_core.study.designs import DESIGNS
from sae_core.study.names import GROUPS
from sae_core.study.populations import AUTO, Summaries
from sae_core.study.replicate import method_label
from sae_core.study.summary import SCORES, VIEWS, Summary
from sae_core.survey.wording import counted
from sae_core.ui import selection
from sae_core.ui.display import show_chart, show_table
from sae_core.ui.page import nothing_to_show

_ERROR_NOTE = "± is one Monte Carlo standard error."
_BARS = "RMSE is the root mean squared error. Bars are ± two Monte Carlo standard errors."
_EXTREMES = (
    "Estimates that are more than ten times too high or too low, with the same figure for the regression "
    "alone in brackets. Seconds are processor time."
)
_SAMPLE, _ROW_PIXELS = "sample", 35


def across_populations(summaries: Summaries, row: DeltaGenerator) -> None:
    with row:
        method = _pick_model(summaries)
    scores = pd.DataFrame(
        {"set": GROUPS[DESIGNS[study.design].group], "population": DESIGNS[study.design].label, **score}
        for study in populations.real(summaries)
        if (score := populations.score(study, method)) is not None
    )
    figure = populations_chart(scores, f"{_model_name(method)} · simulated samples of real populations")
    show_chart(figure, scores, "study-populations", note=f"{_BARS} Not official statistics.", simulated=True)


def population_tables(summaries: Summaries, row: DeltaGenerator) -> None:
    names = {
        "errors": "Errors",
        "coverage": "Coverage",
        "size": "By kind of cell",
        "extremes": "Large errors, and time",
    }
    with row:
        shown = _pick_score(names)
        method = AUTO if shown == "errors" else _pick_model(summaries)
    table, note = {
        "errors": lambda: (
            populations.errors(summaries),
            f"RMSE in the domains, as a ratio to that of the best simple method (baseline). {_ERROR_NOTE}",
        ),
        "coverage": lambda: (
            populations.coverage(summaries, method),
            f"The percentage of 90% intervals that hold the truth. {_ERROR_NOTE}",
        ),
        "size": lambda: (
            populations.by_kind(summaries, method),
            f"Means over the populations. Type 1 is the largest fifth of the domains. {_ERROR_NOTE}",
        ),
        "extremes": lambda: (populations.extremes(summaries, method), _EXTREMES),
    }[shown]()
    _show_text(table, f"study-populations-{shown}", note)


def _pick_score(names: dict[str, str]) -> str:
    return selection.choose(
        "Score", "score", list(names), format_func=names.__getitem__, width=200, label_visibility="collapsed"
    )


def _pick_model(summaries: Summaries) -> str:
    studies = populations.real(summaries)
    scored = [
        name
        for name in (AUTO, *MODEL_NAMES)
        if any(populations.score(one, name) is not None for one in studies)
    ]
    if not scored:
        nothing_to_show("No model has been scored on a real population.")
    return selection.choose(
        "Model", "method", scored, format_func=_model_name, width=240, label_visibility="collapsed"
    )


def _model_name(method: str) -> str:
    return "The model that auto chooses" if method == AUTO else method_label(method)


def _pick_view(summary: Summary) -> str:
    views = list(summary.scores["view"].unique())
    if len(views) == 1:
        return views[0]
    return selection.choose(
        "What is scored",
        "view",
        views,
        format_func=VIEWS.__getitem__,
        width=250,
        label_visibility="collapsed",
    )


def overview(summary: Summary, row: DeltaGenerator) -> None:
    with row:
        view = _pick_view(summary)
    scores = summary.scores[summary.scores["view"] == view]
    published = tables.PUBLISHED.iloc[: None if summary.as_published else 0]
    figure = overview_chart(scores, published, f"{VIEWS[view]} · {_replicates(summary)}")
    show_chart(figure, scores, "study-scores", note=_BARS, simulated=True)
    _show_text(tables.overview(summary, view), "study-overview", f"Coverage is in %. {_ERROR_NOTE}")
    if view == "level":
        _show_text(tables.extremes(summary), "study-extremes", _EXTREMES)
    if view == "newest" and len(summary.revisions):
        note = f"How the newest period's estimate moves as later ones arrive. {_ERROR_NOTE}"
        _show_text(tables.revisions(summary), "study-revisions", note)


def score_tables(summary: Summary, row: DeltaGenerator) -> None:
    names = SCORES | {_SAMPLE: "Respondents"}
    with row:
        measure = _pick_score(names)
        view = _pick_view(summary) if measure != _SAMPLE else ""
    table = tables.sample_sizes(summary) if measure == _SAMPLE else tables.by_group(summary, measure, view)
    if table.shape[1] == 1:
        nothing_to_show("No method of this study has that score.")
    note = "Type 1 holds the largest domains and type 5 the smallest."
    if measure != _SAMPLE:
        note += f" {_ERROR_NOTE}"
    _show_text(table, f"study-{measure}", note)


def estimate_errors(summary: Summary, row: DeltaGenerator) -> None:
    _violins(summary, row, "estimate", "Estimates against the truth", ("direct", "cs-fv", "cs"))


def variance_errors(summary: Summary, row: DeltaGenerator) -> None:
    _violins(summary, row, "sampling_variance", "Sampling variances against the true ones", ("direct", "cs"))


def by_domain(summary: Summary, row: DeltaGenerator) -> None:
    with row:
        methods = _pick_methods(summary.domains, ("direct", "cs"))
    figure = domain_chart(summary.domains, methods, _replicates(summary))
    note = "A domain is scored where it was sampled."
    show_chart(figure, summary.domains, "study-domains", note=note, simulated=True)


def _violins(
    summary: Summary, row: DeltaGenerator, quantity: str, title: str, as_in_paper: tuple[str, ...]
) -> None:
    errors = summary.errors[summary.errors["quantity"] == quantity]
    if errors.empty:
        nothing_to_show("The true variances are measured over replicates, so they need at least two.")
    with row:
        methods = _pick_methods(errors, as_in_paper)
    errors = errors[errors["method"].isin(methods)]
    note = "Sampled domains, from the 1st to the 99th percentile."
    zeros = errors[errors["zero_share"] >= 0.005]
    if len(zeros):
        shares = (
            f"{one.zero_share:.0%} of {method_label(one.method)} in type {one.type}"
            for one in zeros.itertuples()
        )
        note += f" Zeros cannot be drawn: {', '.join(shares)}."
    figure = violin_chart(errors, methods, title, _replicates(summary))
    show_chart(figure, errors, f"study-{quantity}", note=note, simulated=True)


def _pick_methods(table: pd.DataFrame, as_in_paper: tuple[str, ...]) -> list[str]:
    """By default, those of the paper's figure and the last of the models."""
    methods = list(table["method"].unique())
    default = [method for method in methods if method in (*as_in_paper, methods[-1])]
    return selection.choose_many(
        "Methods", "methods", methods, default, format_func=method_label,
        widget=st.pills, selection_mode="multi", label_visibility="collapsed",
    )  # fmt: skip


def _replicates(summary: Summary) -> str:
    least = min(method["replicates"] for method in summary.record["methods"].values())
    is_real = DESIGNS[summary.design].is_real
    text = counted(summary.replicates, "simulated sample" if is_real else "simulated survey")
    if least < summary.replicates:
        text = f"{least:,} to {text}"
    return f"{text} of a real population" if is_real else text


def _show_text(table: pd.DataFrame, key: str, note: str) -> None:
    columns = {name: st.column_config.TextColumn(alignment="right") for name in table}
    columns[table.columns[0]] = st.column_config.TextColumn(pinned=True)
    show_table(
        table, key, columns, note=note, simulated=True, height=_ROW_PIXELS * (min(len(table), 20) + 1) + 3
    )
