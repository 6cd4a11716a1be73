"""The controls for industry, area, models and period. Each takes estimates, and offers what they hold.

A control with nothing to choose between is left out.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
import streamlit as st

from sae_core.areas import DOMAIN, NATION, levels_of
from sae_core.charts.parts import listed, period_noun
from sae_core.charts.theme import model_label
from sae_core.estimates import parent, periods_in, where
from sae_core.labels import capital
from sae_core.measures import Measure, Scale
from sae_core.models.registry import MODEL_NAMES, MODELS, best_model
from sae_core.review.thresholds import PRESETS, Thresholds, read_thresholds
from sae_core.runs import Run
from sae_core.ui import selection
from sae_core.ui.context import current_run_id, load_run
from sae_core.ui.page import escape


def _run() -> Run:
    """The run in view, whose words name the controls."""
    return load_run(current_run_id())


def with_codes(run: Run, cells: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Cells with any `code` of their areas, and the columns of a table that name an area."""
    levels = cells["level"].unique()
    heading = capital(run.labels.level(levels[0]) if len(levels) == 1 else "area")
    columns: dict[str, Any] = {"domain": st.column_config.TextColumn(heading, width=140)}
    codes = cells["domain"].map(run.survey.codes).where(cells["level"] == DOMAIN)
    return (cells.assign(code=codes), columns | {"code": "Code"}) if codes.notna().any() else (cells, columns)


def models_in(estimates: pd.DataFrame) -> list[str]:
    """The models of a table, in the registry's order."""
    present = list(estimates["model"].unique())
    return [name for name in MODEL_NAMES if name in present] + [m for m in present if m not in MODEL_NAMES]


def pick_industry(estimates: pd.DataFrame, default: str | None = None) -> str:
    industries = list(estimates["industry"].unique())
    if len(industries) == 1:
        return industries[0]
    label = escape(capital(_run().labels.industry))
    return selection.choose(label, "industry", industries, default, width=_width(industries))


def model_name(model: str) -> str:
    """Its label and its name in words, as Markdown. A newer version's run may have a model unknown here."""
    known = MODELS[model] if model in MODEL_NAMES else None
    label, title = (known.label, known.title) if known else (model_label(model), "")
    return escape(f"{label} ({title.lower()})" if title else label)


def about_models(models: Iterable[str]) -> str:
    """A paragraph of Markdown for each: its name, and when to use it."""
    return "\n\n".join(
        f"**{model_name(model)}.** {escape(MODELS[model].summary) if model in MODEL_NAMES else ''}"
        for model in models
    )


def choose_model(models: Sequence[str], default: str, label: str = "Model", name: str = "model") -> str:
    if len(models) == 1:
        return models[0]
    return selection.choose(
        label, name, models, default, format_func=model_label, width=112, help=about_models(models)
    )


def pick_model(estimates: pd.DataFrame) -> str:
    """The model in focus: by default the best in the table."""
    models = models_in(estimates)
    return choose_model(models, best_model(models))


def typed_thresholds() -> dict[str, str]:
    return {name: text for name, key in selection.THRESHOLDS.items() if (text := st.query_params.get(key))}


def chosen_thresholds() -> Thresholds:
    """Those in the URL. Raises InputError if one was mistyped."""
    return read_thresholds(selection.chosen("preset", list(PRESETS)), typed_thresholds())


def pick_period(estimates: pd.DataFrame, label: str = "Period") -> str:
    """One period: by default the newest."""
    periods = periods_in(estimates)
    if len(periods) == 1:
        return periods[0]
    return selection.choose(label, "period", periods[::-1], width=120)


def pick_period_or_all(estimates: pd.DataFrame, default: str = "one") -> str | None:
    """One period, or None for all of them."""
    periods = periods_in(estimates)
    noun = period_noun(periods[0])
    spans = {"one": f"One {noun}", "all": "All"}
    if len(periods) > 1 and selection.switch(f"{noun.capitalize()}s", "span", spans, default) == "all":
        return None
    return pick_period(estimates)


def pick_scale(measure: Measure) -> Scale:
    """Whether figures are shown as the input gave them, or as a rate."""
    scales = measure.scales
    if len(scales) == 1:
        return measure.scale
    labels = {name: scale.label for name, scale in scales.items()}
    return scales[selection.choose("Measure", "measure", list(scales), format_func=labels.get, width=148)]


def area_names(estimates: pd.DataFrame) -> dict[str, tuple[str, str]]:
    """Each area's level and name, under a text that no other has. The largest areas are first."""
    found = estimates[["level", "domain"]].drop_duplicates().itertuples(index=False, name=None)
    levels = levels_of(estimates)
    ordered = sorted(found, key=lambda area: (-levels.index(area[0]), area[1].casefold()))
    areas = {
        name if level in (DOMAIN, NATION) else f"{name} ({level})": (level, name) for level, name in ordered
    }
    if len(areas) < len(ordered):
        return {f"{name} ({level})": (level, name) for level, name in ordered}
    return areas


def pick_area(
    estimates: pd.DataFrame,
    default: tuple[str, str] | None = None,
    label: str = "",
    *,
    quiet: bool = False,
) -> tuple[str, str]:
    """A level and a name. By default the first domain.

    `quiet` is for a list that is expected to lack the URL's area.
    """
    areas = area_names(estimates)
    wanted = st.query_params.get("area")
    level = st.query_params.get("level", DOMAIN)
    current = _find(areas, level, wanted) or (default and _find(areas, *default))
    current = current or next((text for text, area in areas.items() if area[0] == DOMAIN), next(iter(areas)))
    if wanted and wanted != areas[current][1] and not quiet:
        st.toast(f"No area here is called “{escape(wanted)}”.")

    def store() -> None:
        level, name = areas[st.session_state["selection:area"]]
        selection.update(area=name, level=None if level == DOMAIN else level)

    if not quiet:
        selection.shown_area(*areas[current])
    st.session_state["selection:area"] = current
    words, codes = _run().labels, _run().survey.codes
    texts = {text: words.top if kind == NATION else text for text, (kind, _) in areas.items()}
    texts |= {
        text: listed(text, codes.get(name, "")) for text, (kind, name) in areas.items() if kind == DOMAIN
    }
    st.selectbox(
        label or escape(capital(words.area)), list(areas), format_func=texts.__getitem__,
        key="selection:area", on_change=store, width=_width(texts.values()),
    )  # fmt: skip
    return areas[current]


def pick_level(cells: pd.DataFrame) -> str:
    """A level that has several areas: by default the domains."""
    sizes = cells.groupby("level")["domain"].nunique()
    levels = [level for level in levels_of(cells)[:-1] if sizes.get(level, 0) > 1] or [DOMAIN]
    if len(levels) == 1:
        return levels[0]
    return selection.choose("By", "areas", levels, format_func=_run().labels.level, width=110)


def pick_total(estimates: pd.DataFrame) -> tuple[str, str]:
    """An area above the domains: by default the one that holds the area in the URL."""
    totals = estimates[estimates["level"] != DOMAIN]
    if totals["domain"].nunique() == totals["level"].nunique() == 1:
        return totals["level"].iloc[0], totals["domain"].iloc[0]
    return pick_area(totals, parent(estimates, DOMAIN, st.query_params.get("area", "")), "Total", quiet=True)


def pick_industry_and_model(run: Run) -> pd.DataFrame:
    """Every cell of one industry, as one model estimates it."""
    cells = where(run.estimates, industry=pick_industry(run.estimates))
    return where(cells, model=pick_model(cells))


def slice_name(subject: str, cells: pd.DataFrame) -> str:
    """A chart's title: what is measured, the subject, then the industry, periods and model of its slice."""
    known = periods_in(cells)
    periods = known[0] if len(known) == 1 else f"{known[0]} to {known[-1]}"
    model = model_label(cells["model"].iloc[0])
    return listed(capital(_run().labels.indicator), subject, cells["industry"].iloc[0], periods, model)


def pick_domains(run: Run) -> pd.DataFrame:
    """One model's domains of one industry, in one period or all."""
    cells = where(pick_industry_and_model(run), level=DOMAIN)
    return where(cells, period=pick_period_or_all(cells))


def size_name(run: Run) -> str:
    return f"Size of the {run.labels.area}" if run.labels.size == "size" else capital(run.labels.size)


def pick_size(cells: pd.DataFrame, columns: Iterable[str]) -> str:
    """The column that stands for the size of a sample. With none to go by, it is the `estimate`."""
    labels = {"n": "Respondents", "offset": escape(size_name(_run())), "direct_se": "Reported error"}
    sizes = {column: labels[column] for column in columns if (cells[column] > 0).any()}
    if len(sizes) > 1:
        return selection.inline_switch("Against", "against", sizes)
    return next(iter(sizes), "estimate")


def _find(areas: dict[str, tuple[str, str]], level: str, name: str | None) -> str | None:
    named = [text for text, area in areas.items() if area[1] == name]
    return next((text for text in named if areas[text][0] == level), named[0] if named else None)


def _width(options: Iterable[str]) -> int:
    """Pixels enough for the longest option, within reason."""
    return min(max(60 + round(6.6 * max(map(len, options))), 160), 330)
