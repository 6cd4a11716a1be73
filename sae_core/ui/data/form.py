"""The form that says how to read a file, starting from the reader's guesses."""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import streamlit as st

from sae_core.errors import InputError
from sae_core.measures import COUNT, MEAN
from sae_core.survey.files.raw import RawTable
from sae_core.survey.findings import Findings
from sae_core.survey.reader import arranged, choose_columns
from sae_core.survey.roles.assigning import ERRORS, LIMITS, MOST_COLUMNS, Roles
from sae_core.survey.roles.choosing import Covariate, parse_covariate
from sae_core.survey.wording import counted, shortened
from sae_core.ui.data.choice import Slot, bound
from sae_core.ui.data.labels import ERRORS_AS, ESTIMATOR, OPTIONS, ROLES
from sae_core.ui.data.mappings import mapping_controls
from sae_core.ui.data.uploads import join_places
from sae_core.ui.page import controls, escape

Picker = Callable[[], Any]

_KINDS = {
    "": "Tell from its values",
    "rate": "A rate: use as it is",
    "count": "A count: divide by the offset",
    "category": "Categories: make indicators",
}
_NO_COLUMN, _FROM_GEOGRAPHY = "", "\n"
"""No column has such a name."""
_ACROSS = 4
_PREVIEW_COLUMNS = 400
_MOST_CONDITIONS = 2000


def survey_form(slot: Slot, file: RawTable) -> None:
    joined = slot.joined()
    inputs = (file, *joined, slot.shown.to_json())
    table = slot.remember(
        "arranged", inputs, lambda: arranged(file, slot.shown, joined, Findings(file.name))[0]
    )
    raw = table if isinstance(table, RawTable) else file
    roles = _roles(slot, raw)[0]
    columns = partial(role_pickers, slot, raw, roles)
    grid(
        *columns("domain", "estimate"),
        *measure_pickers(slot),
        *_error_pickers(slot, raw, roles),
        *columns("offset", "n", "period", "industry"),
        *([] if slot.shown.levels else columns("region")),
        picker(slot, "levels", _described(raw)),
    )
    predictor_pickers(slot, raw)
    grid(
        where_picker(slot, file, *joined),
        picker(slot, "spread", _described(file)),
        picker(slot, "gather"),
        picker(slot, "missing", accept_new_options=True),
        *columns("item", "level"),
        *(picker(slot, name) for name in ("totals", "absent", "thousands")),
        *file_pickers(slot),
    )
    join_places(slot)
    mapping_controls(slot, file, joined)
    show_file(file)


def grid(*pickers: Picker) -> None:
    for start in range(0, len(pickers), _ACROSS):
        for column, draw in zip(st.columns(_ACROSS), pickers[start : start + _ACROSS], strict=False):
            with column:
                draw()


def picker(
    slot: Slot,
    name: str,
    offered: Mapping[Any, str] | None = None,
    *,
    part: str = "options",
    value: Any = None,
    store: Callable[[Any], None] | None = None,
    **more: Any,
) -> Picker:
    """The control for one of a slot's `options`, or of its `estimator`: a list, of one choice or several."""
    control, held = (OPTIONS[name], slot.shown) if part == "options" else (ESTIMATOR[name], slot.estimator)
    value = getattr(held, name) if value is None else value
    labels = {**control.choices, **(offered or {})}
    if isinstance(value, tuple | list):
        widget: Any = partial(st.multiselect, placeholder=control.unset, select_all=False)
        chosen = value = list(value)
        store = store or (lambda new: slot.change(part, **{name: new}))
    else:
        widget, chosen, value = st.selectbox, [value or ""], value or ""
        labels = labels if name == "measure" else {"": control.unset} | labels
        store = store or (lambda new: slot.change(part, **{name: new or None}))
    return partial(
        bound, widget, f"{slot.key}:{name}", value, store, control.label,
        list(dict.fromkeys([*labels, *chosen])), format_func=lambda one: labels.get(one) or control.text(one),
        help=control.help, **more,
    )  # fmt: skip


def measure_pickers(slot: Slot) -> list[Picker]:
    options = slot.shown

    def store_measure(kind: str) -> None:
        slot.change(measure=kind, per=None if kind == MEAN else options.per)

    def store_per(per: str | float) -> None:
        with suppress(ValueError):
            per = per and float(str(per).replace(",", ""))
        slot.change(measure=options.measure, per=per if per != "" else None)

    return [
        picker(slot, "measure", value=options.measure or COUNT, store=store_measure),
        picker(slot, "per", store=store_per, accept_new_options=True, disabled=options.measure == MEAN),
    ]


def where_picker(slot: Slot, *tables: RawTable) -> Picker:
    def conditions() -> dict[str, str]:
        found = []
        for table in tables:
            for name in table.cells.columns[:60]:
                values = table.text(name).unique()
                if 1 < len(values) <= (20 if all(value[:1].isdigit() for value in values[:20]) else 300):
                    found += [f"{name}{sign}{value.strip()}" for sign in ("=", "!=") for value in values]
        return {condition: condition for condition in found[:_MOST_CONDITIONS]}

    offered = slot.remember("conditions", tables, conditions)
    return picker(slot, "where", offered if isinstance(offered, dict) else None, accept_new_options=True)


def file_pickers(slot: Slot, *, values: bool = True) -> list[Picker]:
    """What a file may leave in doubt. `values` adds how its numbers and dates are written."""
    table = slot.table()
    sheets = table.sheets if isinstance(table, RawTable) else ()
    pickers = [] if sheets else [picker(slot, "encoding")]
    if len(sheets) > 1 or slot.options.sheet:
        pickers.append(picker(slot, "sheet", {name: name for name in sheets}))
    return [*pickers, picker(slot, "decimal"), picker(slot, "date_order")] if values else pickers


def show_file(raw: RawTable, rows: int = 5) -> None:
    st.caption(f"The first of {counted(len(raw.cells), 'row')}, as they stand in the file")
    st.dataframe(raw.cells.iloc[:rows, :_PREVIEW_COLUMNS].rename_axis("row"))


def predictor_pickers(slot: Slot, raw: RawTable) -> None:
    chosen = {covariate.column: covariate for covariate in _roles(slot, raw)[1]}
    errors = dict(text.split("=", 1) for text in slot.shown.covariate_se)

    def store(columns: Collection[str], changed: Covariate | None = None) -> None:
        known = chosen | ({changed.column: changed} if changed else {})
        slot.change(
            covariates=[str(known.get(column, column)) for column in columns],
            covariate_se=[f"{name}={errors[name]}" for name in columns if errors.get(name)],
        )

    def details(one: Covariate) -> None:
        def change(**changes: Any) -> None:
            store(chosen, dataclasses.replace(one, **changes))

        def store_error(column: str) -> None:
            errors[one.column] = column
            store(chosen)

        key = f"{slot.key}:predictor:{one.column}"
        bound(
            st.selectbox, f"{key}:kind", one.kind or "", lambda kind: change(kind=kind or None),
            f"{escape(shortened(one.column))} is", list(_KINDS), format_func=_KINDS.get, width=260,
        )  # fmt: skip
        if one.kind != "category":
            control, error = OPTIONS["covariate_se"], errors.get(one.column, _NO_COLUMN)
            labels = {_NO_COLUMN: control.unset, error: error or control.unset} | _described(raw)
            bound(
                st.selectbox, f"{key}:se", error, store_error, control.label, list(labels),
                format_func=labels.get, help=control.help, width=220,
            )  # fmt: skip
            bound(
                st.checkbox, f"{key}:logged", one.logged, lambda logged: change(logged=logged),
                "Take its logarithm", help="Turn this off for a predictor that can be zero or negative.",
            )  # fmt: skip

    picker(slot, "covariates", _described(raw), value=list(chosen), store=store)()
    for covariate in chosen.values():
        with controls():
            details(covariate)


def role_pickers(slot: Slot, raw: RawTable, roles: Roles, *wanted: str) -> list[Picker]:
    def store(role: str, names: Any) -> None:
        columns = {**slot.options.columns, role: names}
        slot.change(columns={one: value for one, value in columns.items() if value != _FROM_GEOGRAPHY})

    return [partial(_column_picker, slot, raw, roles, role, partial(store, role)) for role in wanted]


def _roles(slot: Slot, raw: RawTable) -> tuple[Roles, list[Covariate]]:
    """The reader's view of the columns; if it refuses the viewer's choices, those choices, to be mended."""
    try:
        return choose_columns(raw, slot.shown, Findings(raw.name))
    except InputError:
        named = slot.shown.covariates or ()
        covariates = [parse_covariate(text, raw, Findings(raw.name)) or Covariate(text) for text in named]
        return Roles({role: tuple(names) for role, names in slot.shown.columns.items()}), covariates


def _column_picker(slot: Slot, raw: RawTable, roles: Roles, role: str, store: Callable[[Any], None]) -> None:
    names, control = list(roles.columns.get(role, ())), ROLES[role]
    label = f"{control.label} :gray[(guessed)]" if role in roles.guessed else control.label
    needed = role in ("domain", "estimate", "weight", "count", *ERRORS)
    needed |= role == "offset" and slot.shown.declared_measure.needs_offset
    # A saved mapping may name a column that this file lacks.
    labels = {name: name for name in names} | _described(raw)
    key, unset = f"{slot.key}:role:{role}", "Choose" if needed else "None"
    if role in MOST_COLUMNS:
        widget: Any = partial(st.multiselect, placeholder=unset, select_all=False)
        value: Any = names
    else:
        # "None" is one of the choices, because Escape would empty a list that can be left blank.
        widget, value, labels = st.selectbox, names[0] if names else _NO_COLUMN, {_NO_COLUMN: unset} | labels
    if role == "region":
        labels = {_FROM_GEOGRAPHY: "From US geography"} | labels | {_NO_COLUMN: "No regions"}
        value = value if role in roles.columns else _FROM_GEOGRAPHY
    bound(widget, key, value, store, label, list(labels), format_func=labels.get, help=control.help)


def _error_pickers(slot: Slot, raw: RawTable, roles: Roles) -> list[Picker]:
    given = next((role for role in ERRORS if roles.columns.get(role)), "se")
    kind = slot.error_role or given.replace("upper", "lower")

    def store(role: str, names: Any) -> None:
        pair = {one: roles.columns[one] for one in LIMITS if role in LIMITS and roles.columns.get(one)}
        others = {one: value for one, value in slot.options.columns.items() if one not in ERRORS}
        slot.change(columns={**others, **pair, role: names})
        slot.error_role = "" if names else role.replace("upper", "lower")

    def store_kind(new: str) -> None:
        """The column stays, unless a pair of limits replaces it or is replaced."""
        if roles.columns.get(kind) and not {kind, new} & set(LIMITS):
            store(new, roles.columns[kind])
        else:
            slot.error_role = new

    return [
        partial(
            bound, st.selectbox, f"{slot.key}:error-kind", kind, store_kind, "Sampling error given as",
            list(ERRORS_AS), format_func=ERRORS_AS.get,
        ),
        *(
            partial(_column_picker, slot, raw, roles, role, partial(store, role))
            for role in (LIMITS if kind in LIMITS else [kind])
        ),
        *([picker(slot, "moe_level")] if kind in ("moe", *LIMITS) else []),
    ]  # fmt: skip


def _described(raw: RawTable) -> dict[str, str]:
    """Each column's name, with what a second header or a variable label says of it."""
    said = {name: raw.descriptions.get(name, "").replace("!!", " › ") for name in raw.cells.columns}
    return {name: f"{name} · {text}" if any(map(str.isalnum, text)) else name for name, text in said.items()}
