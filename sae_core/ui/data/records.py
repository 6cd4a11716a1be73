"""The form that makes respondent records into direct estimates."""

from functools import partial
from typing import Any

import streamlit as st

from sae_core.errors import InputError
from sae_core.survey.files.raw import RawTable
from sae_core.survey.records.choices import Choices
from sae_core.survey.records.replicates import likely_pattern
from sae_core.survey.records.roles import record_roles
from sae_core.survey.roles.assigning import Roles
from sae_core.survey.wording import shortened
from sae_core.ui.data import form
from sae_core.ui.data.choice import Choice, Slot, bound
from sae_core.ui.data.form import Picker, grid, picker
from sae_core.ui.data.labels import ESTIMATOR, REPLICATES
from sae_core.ui.page import attempt, controls, escape

_UNIT_ROLES = ("domain", "count", "weight", "size", "stratum", "cluster", "fpc", "period", "industry", "item")
_FRAME_ROLES = ("domain", "offset", "stratum", "units", "region", "period", "industry")
_MOST_ANSWERS = 200


def records_form(chosen: Choice) -> None:
    slot, choices = chosen.units, chosen.record_choices
    units, frame = slot.table(), chosen.frame.table()
    if not isinstance(units, RawTable) or isinstance(frame, InputError):
        grid(*form.file_pickers(chosen.frame if isinstance(units, RawTable) else slot))
        return
    try:
        roles, frame_roles = record_roles(units, frame, choices.units, choices.frame.columns)
    except InputError:
        roles, frame_roles = (
            Roles({role: tuple(names) for role, names in options.columns.items()})
            for options in (choices.units, choices.frame)
        )
    st.markdown(f"**{escape(units.name)}**")
    grid(
        *form.role_pickers(slot, units, roles, *_UNIT_ROLES, *([] if frame else ["region"])),
        *form.measure_pickers(slot),
        *_answer_pickers(slot, units, roles),
        form.where_picker(slot, units),
    )
    grid(*_variance_pickers(slot, units))
    grid(*form.file_pickers(slot))
    form.show_file(units, rows=3)
    if frame:
        st.markdown(f"**{escape(frame.name)}**")
        grid(
            *form.role_pickers(chosen.frame, frame, frame_roles, *_FRAME_ROLES),
            *form.file_pickers(chosen.frame, values=False),
        )
        form.show_file(frame, rows=3)
    if isinstance(direct := chosen.table(), RawTable):
        form.predictor_pickers(chosen.direct, direct)
    _mapping_controls(chosen)


def use_choices(chosen: Choice, saved: Choices) -> None:
    chosen.units.start_from(saved.units, saved.estimator)
    chosen.frame.start_from(saved.frame)


def _answer_pickers(slot: Slot, units: RawTable, roles: Roles) -> list[Picker]:
    names = [name for name in roles.columns.get("count", ()) if name in units.cells]
    labels = units.labels.get(names[0], {}) if names else {}
    values = units.cells[names[0]].value_counts().index[:_MOST_ANSWERS] if names else []
    offered = {
        value: shortened(f"{value} · {labels[value]}" if value in labels else value)
        for value in sorted(set(values) - {""}, key=lambda value: (len(value), value))
    }
    return [
        picker(slot, name, offered, part="estimator", accept_new_options=True) for name in ("yes", "missing")
    ]


def _variance_pickers(slot: Slot, units: RawTable) -> list[Picker]:
    estimator, change = slot.estimator, partial(slot.change, "estimator")

    def store_method(method: str) -> None:
        if method in REPLICATES:
            pattern = estimator.replicate_weights or likely_pattern(list(units.cells))
            change(replicate_method=method, replicate_weights=pattern, variance=None, fay=None)
        else:
            change(
                variance=method or None, replicate_method=None, replicate_weights=None,
                replicate_scale=(), replicate_centre=None, fay=None,
            )  # fmt: skip

    def store_weights(text: str) -> None:
        change(replicate_weights=text.strip() or None)

    def store_scale(text: str) -> None:
        try:
            change(replicate_scale=[float(part) for part in text.replace(",", " ").split()], fay=None)
        except ValueError:
            st.toast("The multiplier must be a number, such as 0.05.", icon=":material/error:")

    def typed(widget: Any, name: str, held: Any, store: Any, /, **more: Any) -> Picker:
        label, help, _, unset = ESTIMATOR[name]
        return partial(
            bound, widget, f"units:{name}", held, store, label, help=help, placeholder=unset, **more
        )

    method = picker(slot, "variance", part="estimator", value=estimator.replicate_method, store=store_method)
    if not estimator.replicate_method:
        return [method, picker(slot, "lone_clusters", part="estimator")]
    pickers = [
        method,
        typed(st.text_input, "replicate_weights", estimator.replicate_weights or "", store_weights),
        picker(slot, "replicate_centre", part="estimator"),
        typed(st.text_input, "replicate_scale", ", ".join(map(str, estimator.replicate_scale)), store_scale),
    ]
    fay = typed(
        st.number_input, "fay", estimator.fay, lambda new: change(fay=new, replicate_scale=()),
        min_value=0.0, max_value=0.99, value=None, step=0.1,
    )  # fmt: skip
    return [*pickers, fay] if estimator.replicate_method == "fay" else pickers


def _mapping_controls(chosen: Choice) -> None:
    def apply() -> None:
        if file := st.session_state["data:units:mapping"]:
            use_choices(chosen, Choices.from_json(file.getvalue(), file.name))

    def start_again() -> None:
        use_choices(chosen, Choices())
        chosen.direct = Slot(chosen.direct.key)

    with controls():
        st.download_button(
            "Save these choices", chosen.record_choices.to_json(), "respondents-mapping.json",
            "application/json", help="For next time, here or with sae direct --mapping.", on_click="ignore",
            type="tertiary", icon=":material/download:",
        )  # fmt: skip
        with st.popover("Use saved choices", type="tertiary"):
            st.file_uploader(
                "A file of saved choices", "json", key="data:units:mapping", on_change=attempt, args=(apply,)
            )
        st.button("Start again", type="tertiary", on_click=start_again)
