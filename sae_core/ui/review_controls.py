"""The controls of the Review and Change pages. All are kept in the URL."""

from collections.abc import Sequence

import streamlit as st

from sae_core.errors import InputError
from sae_core.explore.measures import MEASURES, OPENINGS_RATE, RATE, Measure
from sae_core.review.thresholds import LABELS, PRESET_LABELS, PRESETS, Thresholds, read_thresholds
from sae_core.runs import Run
from sae_core.ui import selection
from sae_core.ui.context import current_run_id, load_run, run_names

_PARAMETERS = {name: name.replace("_", "-") for name in LABELS}


def pick_one_or_all(label: str, name: str, options: Sequence[str], width: int) -> list[str] | None:
    """A list of the one chosen, or None for all. A review starts from all, whatever another page showed."""
    if len(options) < 2:
        return None
    chosen = selection.choose(
        label, name, ["", *options], format_func=lambda option: option or "All", width=width
    )
    return [chosen] if chosen else None


def pick_thresholds() -> Thresholds | InputError:
    """A preset, with any threshold typed over it; or what is wrong with the typing."""
    typed = {name: text for name, key in _PARAMETERS.items() if (text := st.query_params.get(key))}
    preset = selection.chosen("preset", list(PRESETS))
    with st.popover("Thresholds" + " (edited)" * bool(typed), icon=":material/tune:", key="thresholds"):
        selection.switch("CV limits of", "preset", PRESET_LABELS)
        columns = st.columns(2)
        for number, (name, label) in enumerate(LABELS.items()):
            st.session_state[f"threshold:{name}"] = typed.get(name, PRESETS[preset].text(name))
            columns[number % 2].text_input(label, key=f"threshold:{name}", on_change=_store, args=(name,))
        st.button(
            "Back to the preset",
            disabled=not typed,
            on_click=selection.update,
            kwargs=dict.fromkeys(_PARAMETERS.values()),
        )
    try:
        return read_thresholds(preset, typed)
    except InputError as error:
        return error


def pick_earlier_run(label: str, *, optional: bool = False) -> Run | None:
    """Another run, to take revisions from; None if there is none, or none is wanted."""
    names = {key: name for key, name in run_names().items() if key != current_run_id()}
    if not names:
        return None
    names = {"": "None"} | names if optional else names
    chosen = selection.choose(label, "earlier-run", list(names), format_func=names.get, width=230)
    return load_run(chosen) if chosen else None


def pick_rate() -> Measure:
    rates = {RATE.name: "Per offset", OPENINGS_RATE.name: "Per offset + count"}
    return MEASURES[selection.switch("Rates", "rate", rates, st.query_params.get("measure"))]


def _store(name: str) -> None:
    selection.update(**{_PARAMETERS[name]: st.session_state[f"threshold:{name}"].strip()})
