"""The controls for industry, area, models and period. Each takes estimates, and offers what they hold.

A control with nothing to choose between is left out.
"""

from collections.abc import Iterable
from typing import Any

import pandas as pd
import streamlit as st

from sae_core.charts.theme import model_label
from sae_core.explore.cells import parent, period_noun, where
from sae_core.explore.measures import MEASURES, Measure
from sae_core.models.names import MODEL_NAMES
from sae_core.ui import selection
from sae_core.ui.text import escape

_LEVEL_ORDER = {"nation": 0, "region": 1, "domain": 2}


def models_in(estimates: pd.DataFrame) -> list[str]:
    """The models of a table, in the registry's order."""
    present = list(estimates["model"].unique())
    return [name for name in MODEL_NAMES if name in present] + [m for m in present if m not in MODEL_NAMES]


def periods_in(estimates: pd.DataFrame) -> list[str]:
    """The periods of a table, oldest first."""
    return sorted(estimates["period"].unique())


def pick_industry(estimates: pd.DataFrame) -> str:
    industries = list(estimates["industry"].unique())
    if len(industries) == 1:
        return industries[0]
    return selection.choose("Industry", "industry", industries, width=_width(industries))


def pick_model(estimates: pd.DataFrame, label: str = "Model") -> str:
    """The model in focus: by default the last, since later models refine earlier ones."""
    models = models_in(estimates)
    if len(models) == 1:
        return models[0]
    return selection.choose(label, "model", models, models[-1], format_func=model_label, width=112)


def pick_models(estimates: pd.DataFrame, label: str = "Models", **arguments: Any) -> list[str]:
    models = models_in(estimates)
    if len(models) == 1:
        return models
    return selection.choose_many(
        label,
        "models",
        models,
        models,
        widget=st.pills,
        selection_mode="multi",
        format_func=model_label,
        **arguments,
    )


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


def pick_measure(default: str = "level") -> Measure:
    """Whether counts are shown as levels or as one of the rates."""
    name = selection.choose(
        "Measure",
        "measure",
        list(MEASURES),
        default,
        format_func=lambda name: MEASURES[name].label,
        width=148,
    )
    return MEASURES[name]


def pick_area(
    estimates: pd.DataFrame, default: str | None = None, label: str = "Area", *, quiet: bool = False
) -> tuple[str, str]:
    """A level and a name: the nation, a region or a domain. By default the first domain.

    `quiet` is for a list that is expected to lack the URL's area.
    """
    found = estimates[["level", "domain"]].drop_duplicates().itertuples(index=False, name=None)
    ordered = sorted(found, key=lambda area: (_LEVEL_ORDER[area[0]], area[1].casefold()))
    areas = {f"{name} (region)" if level == "region" else name: (level, name) for level, name in ordered}
    if len(areas) < len(ordered):
        areas = {f"{name} ({level})": (level, name) for level, name in ordered}
    wanted = st.query_params.get("area")
    level = st.query_params.get("level", "domain")
    current = _find(areas, wanted, level) or _find(areas, default, "region" if quiet else "domain")
    current = current or next(
        (text for text, area in areas.items() if area[0] == "domain"), next(iter(areas))
    )
    if wanted and wanted != areas[current][1] and not quiet:
        st.toast(f"No area here is called “{escape(wanted)}”.")

    def store() -> None:
        level, name = areas[st.session_state["selection:area"]]
        selection.update(area=name, level=None if level == "domain" else level)

    if not quiet:
        selection.shown("area", areas[current][1])
    st.session_state["selection:area"] = current
    st.selectbox(label, list(areas), key="selection:area", on_change=store, width=_width(areas))
    return areas[current]


def pick_aggregate(estimates: pd.DataFrame, label: str = "Total") -> tuple[str, str]:
    """The nation or a region: by default the one that holds the area in the URL."""
    totals = where(estimates, level=["nation", "region"])
    area = st.query_params.get("area", "")
    domains = where(estimates, level="domain", domain=area)
    if totals["domain"].nunique() == 1:
        return totals["level"].iloc[0], totals["domain"].iloc[0]
    return pick_area(
        totals, parent(estimates, "domain", area)[1] if len(domains) else None, label, quiet=True
    )


def _find(areas: dict[str, tuple[str, str]], name: str | None, level: str) -> str | None:
    named = [text for text, area in areas.items() if area[1] == name]
    return next((text for text in named if areas[text][0] == level), named[0] if named else None)


def _width(options: Iterable[str]) -> int:
    """Pixels enough for the longest option, within reason."""
    return min(max(60 + round(6.6 * max(map(len, options))), 160), 330)
