"""What is under review or to be published: a model, industries, periods and thresholds."""

from collections.abc import Sequence
from typing import Any

import streamlit as st

from sae_core.errors import InputError
from sae_core.release.core import Release
from sae_core.review import of_run
from sae_core.review.thresholds import LABELS, PRESET_LABELS, PRESETS
from sae_core.runs import Run
from sae_core.ui import selection
from sae_core.ui.display import MEANINGS, figures
from sae_core.ui.page import escape, nothing_to_show
from sae_core.ui.pickers import (
    choose_model,
    chosen_thresholds,
    typed_thresholds,
)
from sae_core.ui.selection import THRESHOLDS


def pick_scope(run: Run, row: Any) -> Release:
    """Its controls go in a row from `controls`."""
    with row:
        model = choose_model(of_run.models_of(run), of_run.default_model(run))
        industries = _pick_one_or_all("Industry", "only-industry", run.industries, 250)
        periods = _pick_one_or_all("Period", "only-period", run.survey.periods[::-1], 120)
        _threshold_controls()
    try:
        return Release(run, model, chosen_thresholds(), industries, periods)
    except InputError as error:
        nothing_to_show(escape(f"{error} Change it under Thresholds."))


def show_tally(scope: Release) -> None:
    labels = ("Flags to look at", "Failed checks", "Warnings")
    figures({label: f"{count:,}" for label, count in zip(labels, scope.tally, strict=True)})


def _pick_one_or_all(label: str, name: str, options: Sequence[str], width: int) -> list[str] | None:
    """A list of the one chosen, or None for all. A review starts from all, whatever another page showed."""
    if len(options) < 2:
        return None
    chosen = selection.choose(
        label, name, ["", *options], format_func=lambda option: option or "All", width=width
    )
    return [chosen] if chosen else None


def _threshold_controls() -> None:
    """A preset, with any threshold typed over it."""
    typed = typed_thresholds()
    preset = selection.chosen("preset", list(PRESETS))
    with st.popover(
        "Thresholds (edited)" if typed else "Thresholds", icon=":material/tune:", key="thresholds"
    ):
        selection.switch("CV limits of", "preset", PRESET_LABELS, help=MEANINGS["cv"])
        columns = st.columns(2)
        for number, (name, label) in enumerate(LABELS.items()):
            st.session_state[f"threshold:{name}"] = typed.get(name, PRESETS[preset].text(name))
            columns[number % 2].text_input(label, key=f"threshold:{name}", on_change=_store, args=(name,))
        st.button(
            "Back to the preset",
            disabled=not typed,
            on_click=selection.update,
            kwargs=dict.fromkeys(THRESHOLDS.values()),
        )


def _store(name: str) -> None:
    selection.update(**{THRESHOLDS[name]: st.session_state[f"threshold:{name}"].strip()})
