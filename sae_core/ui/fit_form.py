"""The choices for a new run, and the button that starts it."""

import streamlit as st

from sae_core.engines import DEFAULT_ENGINE, ENGINES, why_unavailable
from sae_core.errors import SaeError
from sae_core.models.registry import MODELS
from sae_core.models.types import ModelOptions, SamplerSettings
from sae_core.runs import RunSettings
from sae_core.runs.workspace import LONGEST_NAME
from sae_core.study.advice import coverage_note, recommend
from sae_core.survey import Survey, select
from sae_core.ui import context, selection
from sae_core.ui.data_choice import current_survey
from sae_core.ui.links import page_link
from sae_core.ui.text import escape

_BENCHMARKS = {
    "default": "As each model does by default",
    "fit": "Fit: totals' direct estimates join the fit",
    "none": "None: totals are sums of the areas",
    "exact": "Exact: scale areas to the table's totals",
}
_BENCHMARK_HELP = (
    "**Fit** is the paper's way, and is right when the totals come from another source. "
    "**None** avoids counting the same respondents twice. **Exact** is for totals that are already published."
)
_ENGINE_LABELS = {"stanli": "stanli (built in)", "cmdstan": "CmdStan (installed separately)"}


def fit_form() -> None:
    whole = _table_to_fit()
    # Choices made for one table mean nothing for the next.
    key = f"fit:{whole.sha256}:{len(whole.table)}"
    left, right = st.columns([2, 3], gap="large")
    with left:
        survey = _choose_part(whole, key)
        benchmark = _choose_benchmark(whole, key)
        name = st.text_input(
            "Name of the run", placeholder="Optional", max_chars=LONGEST_NAME, key=f"{key}:name"
        )
        launch = st.container()
        with st.expander("Sampler and other settings"):
            options, sampler, seed, engine = _choose_settings(benchmark)
    with right:
        models = _choose_models(survey, key)

    with launch:
        problem = "Choose at least one model." if not models else ""
        problem = problem or ("" if engine == DEFAULT_ENGINE else why_unavailable(engine))
        with st.container(horizontal=True, vertical_alignment="center"):
            pressed = st.button(
                "Start the fit", type="primary", icon=":material/play_arrow:", disabled=bool(problem)
            )
            st.caption(_size(survey, models))
        if problem:
            st.warning(escape(problem))
        if pressed:
            _start(survey, RunSettings(tuple(models), seed, options, sampler, engine), name)


def _table_to_fit() -> Survey:
    """The table read on the Data page, or else the input of the run in view. Says which."""
    survey, origin = current_survey(), "as read on the Data page"
    if survey is None:
        try:
            survey, origin = context.load_run(context.current_run_id()).survey, "the input of the run in view"
        except SaeError:
            survey, origin = context.load_run(context.EXAMPLE).survey, "the example"
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown(
            f"Table: **{escape(survey.name)}**{' (simulated)' * survey.simulated}, {origin}.", width="content"
        )
        page_link("data", "Choose another", icon=":material/table:")
    return survey


def _choose_part(survey: Survey, key: str) -> Survey:
    industries = None
    if len(survey.industries) > 1:
        industries = st.multiselect(
            "Industries", survey.industries, placeholder="All", key=f"{key}:industries"
        )
    survey = select(survey, industries=industries or None)
    if len(periods := survey.periods) > 1:
        with st.container(horizontal=True):
            first = st.selectbox("From", periods, key=f"{key}:from")
            last = st.selectbox(
                "To", [period for period in periods[::-1] if period >= first], key=f"{key}:to"
            )
        survey = select(survey, periods=(first, last))
    if names := [predictor.name for predictor in survey.predictors]:
        kept = st.multiselect(
            "Predictors", names, names, placeholder="None: the intercept alone", key=f"{key}:x"
        )
        survey = select(survey, predictors=kept)
    return survey


def _choose_benchmark(survey: Survey, key: str) -> str | None:
    totals = survey.table[survey.table["level"] != "domain"]
    choice = st.selectbox(
        "Benchmarking",
        list(_BENCHMARKS),
        format_func=_BENCHMARKS.__getitem__,
        help=_BENCHMARK_HELP
        if totals["estimate"].notna().any()
        else "The table has no direct estimates of totals.",
        disabled=not totals["estimate"].notna().any(),
        key=f"{key}:benchmark",
    )
    return None if choice == "default" else choice


def _choose_models(survey: Survey, key: str) -> list[str]:
    recommended, reason = recommend(survey)
    st.info(f"**We recommend {escape(MODELS[recommended].label)}.** {escape(reason)}")
    chosen = []
    with st.container(key="models"):
        for name, model in MODELS.items():
            unusable = model.needs_n and not survey.has_respondents
            # Until the viewer ticks a box, the ticks follow the recommendation.
            box_key = f"{key}:model:{name}"
            if box_key not in st.session_state or not st.session_state.get(f"{key}:ticked"):
                st.session_state[box_key] = name == recommended
            with st.container(gap=None):
                ticked = st.checkbox(
                    f"**{escape(model.label)}.** {escape(model.summary)}", key=box_key, disabled=unusable,
                    on_change=st.session_state.update, args=({f"{key}:ticked": True},),
                )  # fmt: skip
                if note := "Needs numbers of respondents." if unusable else coverage_note(name):
                    st.caption(escape(note))
            if ticked and not unusable:
                chosen.append(name)
    return chosen


def _choose_settings(benchmark: str | None) -> tuple[ModelOptions, SamplerSettings, int, str]:
    engine = st.selectbox("Engine", ENGINES, format_func=lambda name: _ENGINE_LABELS.get(name, name))
    left, right = st.columns(2)
    chains = left.number_input("Chains", 1, 16, SamplerSettings.chains)
    seed = right.number_input(
        "Seed", 0, 2**31 - 1, RunSettings.seed, help="The same seed gives the same estimates."
    )
    warmup = left.number_input("Warm-up", 1, 100_000, None, 100, placeholder="Default")
    draws = right.number_input("Draws in a chain", 4, 100_000, None, 100, placeholder="Default")
    phi_scale = st.number_input(
        "Spread of the prior on φ", 0.001, 10.0, ModelOptions.phi_scale, 0.05, format="%g",
        help="How far an area's overdispersion may stray from what its sample size suggests, in CS.",
    )  # fmt: skip
    intercept = st.checkbox(
        "Include an intercept", ModelOptions.intercept,
        help="Leave it out, as the paper does, only if the predictor is a rate like count ÷ offset.",
    )  # fmt: skip
    return ModelOptions(intercept, phi_scale, benchmark), SamplerSettings(chains, warmup, draws), seed, engine


def _size(survey: Survey, models: list[str]) -> str:
    slices = len(survey.table[["industry", "period"]].drop_duplicates())
    fits = sum(len(survey.industries) if MODELS[name].joint else slices for name in models)
    areas = survey.table.loc[survey.table["level"] == "domain", "domain"].nunique()
    return f"{fits:,} fit{'s' * (fits != 1)} of {areas:,} areas"


def _start(survey: Survey, settings: RunSettings, name: str) -> None:
    try:
        context.workspace().start(survey, settings, name=name, scheduler=context.scheduler())
    except (SaeError, OSError) as error:
        st.error(escape(f"The fit could not start. {error}"))
    else:
        selection.update(view="runs")
        st.rerun()
