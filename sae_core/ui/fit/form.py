"""The choices for a new run, and the button that starts it."""

import io
import re
from collections.abc import Callable
from typing import Any

import pandas as pd
import streamlit as st

from sae_core.areas import DOMAIN
from sae_core.errors import InputError, SaeError
from sae_core.measures import Measure
from sae_core.models.options import ModelOptions
from sae_core.models.priors import PRIORS
from sae_core.models.registry import MODELS, choose_model
from sae_core.runs import controls
from sae_core.runs.plan import chosen_settings, neighbour_warnings
from sae_core.runs.settings import AUTO, NONE, RunSettings, unused_options
from sae_core.runs.workspace import LONGEST_NAME
from sae_core.sampling.engines import DEFAULT_ENGINE, ENGINES, why_unavailable
from sae_core.sampling.settings import SamplerSettings
from sae_core.study.advice import coverage_note
from sae_core.survey import Survey, select
from sae_core.survey.neighbours import MAP
from sae_core.survey.wording import counted
from sae_core.ui import context, selection
from sae_core.ui.data.choice import Slot, keep_for_reload, viewer
from sae_core.ui.data.uploads import file_place
from sae_core.ui.page import escape, nothing_to_show, once
from sae_core.ui.pickers import about_models, model_name
from sae_core.ui.selection import page_link

_BENCHMARKS = {
    "default": "As each model does by default",
    "fit": "Fit: use the direct totals as data",
    "none": "None: totals are sums of the areas",
    "exact": "Exact: scale areas to the table's totals",
}
_BENCHMARK_HELP = (
    "Benchmarking makes areas agree with their totals. **Fit** is right when the totals come "
    "from another source. **None** avoids counting the same respondents twice. "
    "**Exact** is for totals that are already published."
)
_NEIGHBOURS = {
    NONE: "Nowhere: no spatial effects",
    MAP: "The map: US states or counties that share a border",
    "file": "A file",
}
_FLAG_NAMES = {
    "--phi-scale": "The spread of the prior on φ",
    "--neighbours": "The choice of neighbours",
    "--prior": "A replaced prior",
    "--no-size": "Leaving out the area's size",
    "--variances": "The choice of variances",
    "--controls-span": "“A control for a year is”",
    "--all-industries": "“Label of the total over industries”",
}
_WORDS = {
    "title": "Title", "indicator": "What is measured", "unit": "Its unit", "source": "Source",
    "top": "All the areas together", "area": "One area", "size": "An area's size", "industry": "One series",
}  # fmt: skip
_SPANS = {"": "Not among the controls", "sum": "The sum of its periods", "mean": "The mean of its periods"}
_VARIANCES = {"": "The model's default", "reported": "As reported", "smoothed": "Smoothed"}
_ENGINE_LABELS = {"stanli": "stanli (built in)", "cmdstan": "CmdStan (installed separately)"}


def fit_form() -> None:
    whole = table_to_fit()
    # Choices made for one table mean nothing for the next.
    key = f"fit:{whole.sha256}:{len(whole.table)}"
    left, right = st.columns([1, 2], gap="medium")
    with left:
        survey = _choose_predictors(choose_rows(whole, key), key)
        priors = _choose_priors(key)
    with right:
        row = st.container(horizontal=True, vertical_alignment="center")
        trying = _kept(row.toggle, f"{key}:trial", "Try it first: draw estimates as you choose")
        trial = st.container() if trying else None
        models = _choose_models(survey, key)
    with left:
        benchmark = _choose_benchmark(whole, key)
        name = name_input(key)
        launch = st.container()
        with st.expander("Regression and variances"):
            options: dict[str, Any] = _choose_model_options(key) | {"priors": priors or None}
        with st.expander("Total over industries, and controls"):
            options |= _choose_totals(whole, key)
        with st.expander("Neighbouring areas"):
            options["neighbours"], problem = _choose_neighbours(key)
            as_read = st.container()
        with st.expander("Words for readers"):
            options["labels"] = _choose_words(whole, key)
        with st.expander("Sampler"):
            options |= _choose_sampler(key)

    with launch:
        settings = RunSettings(tuple(models or [AUTO])).resolved(survey)
        try:
            settings = chosen_settings(settings, whole, benchmark=benchmark, **options)
        except SaeError as error:
            problem = str(error)
        if not models:
            problem = "Choose at least one model."
        elif not problem and settings.engine != DEFAULT_ENGINE:
            problem = why_unavailable(settings.engine)
        with st.container(horizontal=True, vertical_alignment="center"):
            pressed = start_button(table_key(whole), disabled=bool(problem))
            st.caption(_size(survey, settings.models if models else (), settings))
        for warning in [problem] if problem else unused_options(settings):
            st.warning(escape(re.sub(r"--[a-z-]+", lambda flag: _FLAG_NAMES.get(flag[0], flag[0]), warning)))
        if pressed:
            workspace, scheduler = context.workspace(), context.scheduler()
            start(lambda: workspace.start(survey, settings, name=name, scheduler=scheduler), key)
    if settings.neighbours:
        said = neighbour_warnings(settings.neighbours, whole)
        as_read.caption(
            escape(" ".join([f"Pairs of neighbours: {len(settings.neighbours.pairs):,}.", *said]))
        )
    if trial is not None and not problem:
        from sae_core.ui.fit.trial import show_trial

        with trial:
            show_trial(survey, settings, row)


def table_to_fit() -> Survey:
    """The table chosen on the Data page, or before any is, the input of the run in view. Says which.

    If the choice gives no table, the page ends here: another is never put in its place.
    """
    mine = viewer()
    keep_for_reload()
    survey: Survey | InputError | None = None
    reason = "The table that this link names is no longer held, since uploads are kept only in memory."
    if mine.own.source:
        with st.spinner("Reading the table…"):
            survey, origin = mine.own.read()[0], "as read on the Data page"
        reason = "The table on the Data page cannot be fitted yet." if survey else "No file is uploaded yet."
    elif not mine.lost:
        try:
            survey, origin = (
                context.load_run(context.current_run_id()).whole.survey,
                "the input of the run in view",
            )
        except SaeError:
            reason = "The run in view cannot be opened, so there is no table to fit."
    if not isinstance(survey, Survey):
        st.info(reason)
        page_link("data", "Go to Data", icon=":material/table:")
        nothing_to_show()
    with st.container(horizontal=True, vertical_alignment="center"):
        name = f"**{escape(survey.name)}**{' (simulated)' if survey.simulated else ''}"
        st.markdown(f"Table: {name}, {origin}. It has {_figures(survey)}.", width="content")
        page_link("data", "Choose another", icon=":material/table:")
    return survey


def table_key(survey: Survey) -> str:
    """It differs between any two tables, even two readings of one file."""
    return f"{survey.sha256}:{survey.measure}:{pd.util.hash_pandas_object(survey.table).sum()}"


def name_input(key: str, **more: Any) -> str:
    return _kept(
        st.text_input,
        f"{key}:name",
        "Name of the run",
        placeholder="Optional",
        max_chars=LONGEST_NAME,
        **more,
    )


def start_button(table: str, *, disabled: bool = False) -> bool:
    """It belongs to the table that it was drawn for, so a click never starts a fit of another."""
    return st.button(
        "Start the fit", key=f"start:{table}", type="primary", icon=":material/play_arrow:", disabled=disabled
    )


def start(launch: Callable[[], object], key: str) -> None:
    """Start a run and show it, or say why it cannot start."""
    try:
        with st.spinner("Planning the fits"):
            once(key, launch)
    except (SaeError, OSError) as error:
        st.error(escape(f"The fit could not start. {error}"))
    else:
        st.session_state.pop(f"{key}:name", None)
        selection.update(view="runs", after=None)
        st.rerun()


def side_file(key: str, label: str, help: str | None = None) -> io.BytesIO | None:
    """An upload that is still there after a look at another view."""
    slot = st.session_state.setdefault(key, Slot(key))
    file_place(slot, label, adapt=False, help=help)
    if slot.data is None:
        return None
    file = io.BytesIO(slot.data)
    file.name = slot.name
    return file


def _kept(widget: Callable[..., Any], key: str, *args: Any, **more: Any) -> Any:
    """A widget that keeps its value after a look at another view or page."""
    return widget(*args, key=key, persist_state="session", **more)


def _figures(survey: Survey) -> str:
    measure = survey.measure
    per = f" per {measure.per:,g}" if measure.per else ""
    return f"{measure.kind}s{per}" + (
        "" if survey.has_offsets else " with no sizes, so there will be no totals"
    )


def choose_rows(survey: Survey, key: str) -> Survey:
    if len(survey.items) > 1:
        items = _kept(st.multiselect, f"{key}:items", "Data items", survey.items, placeholder="All")
        survey = select(survey, items=items or None)
    if len(survey.industries) > 1:
        industries = _kept(
            st.multiselect, f"{key}:industries", "Industries", survey.industries, placeholder="All"
        )
        survey = select(survey, industries=industries or None)
    if len(periods := survey.periods) > 1:
        with st.container(horizontal=True):
            first = _kept(st.selectbox, f"{key}:from", "From", periods)
            last = _kept(st.selectbox, f"{key}:to", "To", periods[periods.index(first) :][::-1])
        survey = select(survey, periods=(first, last))
    return survey


def _choose_predictors(survey: Survey, key: str) -> Survey:
    if names := [predictor.name for predictor in survey.predictors]:
        # One that is added on the Data page starts as chosen.
        kept = _kept(
            st.multiselect,
            f"{key}:{names}",
            "Predictors",
            names,
            names,
            placeholder="None: the intercept alone",
        )
        survey = select(survey, predictors=kept)
    return survey


def _choose_benchmark(survey: Survey, key: str) -> str | None:
    has_totals = survey.table.loc[survey.table["level"] != DOMAIN, "estimate"].notna().any()
    choice = _kept(
        st.selectbox, f"{key}:benchmark", "Benchmarking", list(_BENCHMARKS), format_func=_BENCHMARKS.get,
        help=_BENCHMARK_HELP if has_totals else "The table has no direct estimates of totals.",
        disabled=not has_totals,
    )  # fmt: skip
    return None if choice == "default" else choice


def _choose_totals(survey: Survey, key: str) -> dict[str, Any]:
    can_add = len(survey.industries) > 1 and survey.has_offsets
    label = _kept(
        st.text_input, f"{key}:total", "Label of the total over industries",
        placeholder="None. For example: Total nonfarm" if can_add else "It needs industries, and their sizes",
        help="Rows of the table that have this label are taken as the direct estimates of the total.",
        disabled=not can_add,
    )  # fmt: skip
    upload = side_file(
        f"{key}:controls",
        "Controls: published totals to meet exactly",
        "Columns: domain (an area of any level, or Nation), estimate, and any period, industry and item.",
    )
    offered = upload is None and survey.simulated and survey.name == "jolts"
    truth = offered and _kept(st.checkbox, f"{key}:truth", "Use the nation's simulated truth as controls")
    span = ""
    if upload and survey.frequency and survey.frequency.per_year > 1:
        span = _kept(
            st.selectbox, f"{key}:span", "A control for a year is", list(_SPANS), format_func=_SPANS.get
        )
    published = controls.EXAMPLE if truth else upload
    return {
        "all_industries": label.strip() or None,
        "controls": published,
        "controls_span": span or None,
    } | _choose_relations(survey, key)


def _choose_relations(survey: Survey, key: str) -> dict[str, Any]:
    if len(survey.items) < 2:
        return {}
    first, second = survey.items[:2]
    examples = {"identities": f"both = {first} + {second}", "ratios": f"ratio = {second} / {first}"}
    options = {}
    for name, example in examples.items():
        text = _kept(
            st.text_area, f"{key}:{name}", f"{name.capitalize()}, one to a line", height=68,
            placeholder=f"For example: {example}",
        )  # fmt: skip
        options[name] = [line for line in text.splitlines() if line.strip()] or None
    if survey.measure == Measure():
        label = "Items whose rate is count ÷ (offset + count)"
        options["openings_items"] = _kept(st.multiselect, f"{key}:openings", label, survey.items) or None
    return options


def _choose_neighbours(key: str) -> tuple[io.BytesIO | str | None, str]:
    """Where they come from, and what is lacking."""
    choice = _kept(
        st.selectbox, f"{key}:neighbours", "Take neighbours from", list(_NEIGHBOURS),
        format_func=_NEIGHBOURS.get,
        help="CS+ and MV+ then let each area borrow from those around it, as far as the data bear that out.",
    )  # fmt: skip
    if choice != "file":
        return choice, ""
    upload = side_file(f"{key}:pairs", "Neighbours: pairs of areas, a square matrix, GAL, GWT or GeoJSON")
    return upload, "" if upload else "Upload the file of neighbours, or do without them."


def _choose_models(survey: Survey, key: str) -> list[str]:
    recommended, reason = choose_model(survey)
    with st.container(border=True, gap=None):
        automatic = _kept(
            st.checkbox, f"{key}:model:{AUTO}", f"**Auto: {model_name(recommended)}.** {escape(reason)}",
            True, help="The model that we recommend for this table. It follows the periods that you choose.",
        )  # fmt: skip
        if note := coverage_note(recommended):
            st.caption(escape(note))
    st.caption("Tick other models to fit them too. Untick Auto to fit only those.")
    chosen = [AUTO] if automatic else []
    with st.container(key="models"):
        for name, model in MODELS.items():
            refusal = model.refusal(survey)
            with st.container(gap=None):
                ticked = _kept(
                    st.checkbox, f"{key}:model:{name}", about_models([name]), disabled=bool(refusal)
                )
                # What a refusal says after its first sentence is for the command line.
                if note := refusal.partition(". ")[0] + "." if refusal else coverage_note(name):
                    st.caption(escape(note))
            if ticked and not refusal:
                chosen.append(name)
    return chosen


def _choose_priors(key: str) -> list[str]:
    replaced = _kept(
        st.multiselect, f"{key}:priors", "Priors of CS+ and MV+ to replace", list(PRIORS), placeholder="None",
        format_func=lambda name: f"{name}: {PRIORS[name].meaning}", select_all=False,
    )  # fmt: skip
    priors = []
    for name in replaced:
        usual, (left, right) = PRIORS[name], st.columns(2)
        number = {"step": 0.1, "format": "%g", "help": f"{usual.meaning}. The prior is {usual.form}."}
        centre, spread = (
            _kept(place.number_input, f"{key}:{name}:{label}", label, value=float(value), **number)
            for place, label, value in (
                (left, f"Centre of {name}", usual.centre),
                (right, "Its spread", usual.spread),
            )
        )
        if (centre, spread) != (usual.centre, usual.spread):
            priors.append(f"{name}={centre},{spread}")
    return priors


def _choose_model_options(key: str) -> dict[str, Any]:
    size = _kept(st.checkbox, f"{key}:size", "Let the area's size predict its rate, in CS+ and MV+", True)
    intercept = _kept(
        st.checkbox, f"{key}:intercept", "Include an intercept", ModelOptions.intercept,
        help="Leave it out, as the paper does, only if the predictor is a rate like count ÷ offset.",
    )  # fmt: skip
    phi_scale = _kept(
        st.number_input, f"{key}:phi", "Spread of the prior on φ", 0.001, 10.0, ModelOptions.phi_scale, 0.05,
        format="%g",
        help="How far an area's overdispersion may stray from what its sample size suggests, in CS.",
    )  # fmt: skip
    variances = _kept(
        st.selectbox, f"{key}:variances", "Sampling variances, in Fay-Herriot", list(_VARIANCES),
        format_func=_VARIANCES.get,
    )  # fmt: skip
    given = {"size": None if size else False, "variances": variances or None}
    return given | {"intercept": intercept, "phi_scale": phi_scale}


def _choose_words(survey: Survey, key: str) -> dict[str, str]:
    typed = {
        name: _kept(st.text_input, f"{key}:word:{name}", label, placeholder=survey.labels.get(name))
        for name, label in _WORDS.items()
    }
    return {name: text for name, text in typed.items() if text.strip()}


def _choose_sampler(key: str) -> dict[str, Any]:
    def number(place: Any, name: str, *args: Any, **more: Any) -> dict[str, Any]:
        return {name: _kept(place.number_input, f"{key}:{name}", *args, **more)}

    engine = _kept(st.selectbox, f"{key}:engine", "Engine", ENGINES, format_func=_ENGINE_LABELS.get)
    left, right = st.columns(2)
    return {
        "engine": engine,
        **number(left, "chains", "Chains", 1, 16, SamplerSettings.chains),
        **number(right, "seed", "Seed", 0, 2**31 - 1, RunSettings.seed, help="One seed gives one result."),
        **number(left, "warmup", "Warm-up", 1, 100_000, None, 100, placeholder="Default"),
        **number(right, "draws", "Draws in a chain", 4, 100_000, None, 100, placeholder="Default"),
    }


def _size(survey: Survey, models: tuple[str, ...], settings: RunSettings) -> str:
    rows = survey.table[survey.table["industry"] != settings.all_industries]
    series = [name for name in ("item", "industry") if name in rows]
    fits = sum(
        len(rows.drop_duplicates(series if MODELS[name].joint else [*series, "period"])) for name in models
    )
    size = f"{counted(fits, 'fit')} of {rows.loc[rows['level'] == DOMAIN, 'domain'].nunique():,} areas"
    return f"{size}, with {counted(len(settings.controls.rows), 'control')}" if settings.controls else size
