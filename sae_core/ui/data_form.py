"""The form that matches a file's columns to roles. It starts from the reader's guesses."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import streamlit as st

from sae_core.errors import InputError
from sae_core.survey.columns.predictors import Covariate, parse_covariate
from sae_core.survey.columns.roles import MOST_COLUMNS, UNCERTAINTY, Roles
from sae_core.survey.files.raw import RawTable
from sae_core.survey.findings import Findings
from sae_core.survey.reader import choose_columns
from sae_core.survey.wording import shortened
from sae_core.ui.data_choice import Slot, bound
from sae_core.ui.page import controls
from sae_core.ui.text import escape

_ROLES = {
    "domain": ("Domain", "The area's name or code. Several columns can name it together."),
    "estimate": ("Estimate", "The direct count, not a rate."),
    "offset": ("Offset", "The area's known size, such as employment or population."),
    "n": ("Respondents", "Without them, only a model with fixed variances can run."),
    "region": ("Region", "US states and counties get theirs unless you choose a column or none."),
    "level": ("Level", "A column that says domain, region or nation."),
    "period": ("Period", "One column, or a year and a month or quarter."),
    "industry": ("Industry", "The columns that label a series. Each series is fitted apart."),
    "stratum": ("Stratum", "The sampling stratum."),
    "weight": ("Weight", "The sampling weight."),
    "size": ("Size", "The unit's size, such as its employment."),
    "count": ("Count", "The unit's count, such as its job openings."),
    "units": ("Units in the stratum", "The population's units in this domain and stratum, where known."),
}
_ERRORS = {
    "variance": "Variance",
    "se": "Standard error",
    "moe": "Margin of error",
    "cv": "CV, as a fraction",
    "cv_percent": "CV, as a percentage",
}
_TOTALS = {
    "": "Refuse them",
    "use": "Use them as totals",
    "drop": "Leave them out",
    "domains": "They are domains",
}
_KINDS = {
    "": "Tell from its values",
    "rate": "A rate: use as it is",
    "count": "A count: divide by the offset",
}
_ENCODINGS = (
    "utf-8", "utf-16", "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257",
    "cp874", "cp932", "gbk", "cp949", "cp950", "mac_roman",
)  # fmt: skip
_AUTOMATIC = "Detect"
_NO_REGIONS = ""
_ACROSS = 4


def survey_form(slot: Slot, raw: RawTable) -> None:
    roles = _roles(slot, raw)[0]
    column = partial(_role_picker, slot, raw, roles)
    _grid(
        [
            *(partial(column, role) for role in ("domain", "estimate")),
            partial(_error_kind, slot, roles),
            partial(_error_column, slot, raw, roles),
            *(partial(column, role) for role in ("offset", "n", "period", "industry", "region", "level")),
            partial(_option, slot, "totals", "Totals among the domains", _TOTALS),
            partial(_thousands, slot),
        ]
    )
    predictor_pickers(slot, raw)
    file_options(slot, raw.sheets, margins=bool(roles.columns.get("moe")))


def role_pickers(slot: Slot, raw: RawTable, roles: Roles, names: Sequence[str]) -> None:
    _grid([partial(_role_picker, slot, raw, roles, role) for role in names])


def predictor_pickers(slot: Slot, raw: RawTable) -> None:
    chosen = {covariate.column: covariate for covariate in _roles(slot, raw)[1]}

    def store(columns: Sequence[str], changed: Covariate | None = None) -> None:
        known = chosen | ({changed.column: changed} if changed else {})
        slot.change(covariates=[str(known.get(column, column)) for column in columns])

    bound(
        st.multiselect, f"{slot.key}:predictors", list(chosen), store, "Predictors",
        _choices(raw, list(chosen)), format_func=partial(_described, raw), placeholder="None",
        select_all=False, help="Columns that predict the rate, and are known for every area.",
    )  # fmt: skip

    def details(one: Covariate) -> None:
        def change(**changes: Any) -> None:
            store(list(chosen), dataclasses.replace(one, **changes))

        key = f"{slot.key}:predictor:{one.column}"
        bound(
            st.selectbox, f"{key}:kind", one.kind or "", lambda kind: change(kind=kind or None),
            f"{escape(shortened(one.column))} is", list(_KINDS), format_func=_KINDS.get, width=260,
        )  # fmt: skip
        bound(
            st.checkbox, f"{key}:logged", one.logged, lambda logged: change(logged=logged),
            "Take its logarithm", help="Turn this off for a predictor that can be zero or negative.",
        )  # fmt: skip

    for covariate in chosen.values():
        with controls():
            details(covariate)


def file_options(slot: Slot, sheets: Sequence[str], *, margins: bool = False, values: bool = True) -> None:
    """What a file may leave in doubt. `values` adds how its numbers and dates are written."""
    pickers: list[Callable[[], Any]] = []
    if margins:
        levels = {level: f"{100 * level:g}%" for level in sorted({0.9, 0.95, 0.99})}
        pickers.append(partial(_option, slot, "moe_level", "Level of the margins", levels))
    if len(sheets) > 1 or slot.options.sheet:
        pickers.append(
            partial(_option, slot, "sheet", "Sheet", {"": _AUTOMATIC} | {one: one for one in sheets})
        )
    if not sheets:
        encodings = {"": _AUTOMATIC} | {name: name for name in _ENCODINGS}
        pickers.append(partial(_option, slot, "encoding", "Encoding", encodings))
    if values:
        marks = {"": _AUTOMATIC, "point": "Point: 1,234.5", "comma": "Comma: 1.234,5"}
        orders = {"": _AUTOMATIC, "mdy": "Month first: 12/31/2014", "dmy": "Day first: 31/12/2014"}
        pickers.append(partial(_option, slot, "decimal", "Decimal mark", marks))
        pickers.append(partial(_option, slot, "date_order", "Dates", orders))
    _grid(pickers)


def _roles(slot: Slot, raw: RawTable) -> tuple[Roles, list[Covariate]]:
    """The reader's view of the columns; if it refuses the viewer's choices, those choices, to be mended."""
    try:
        return choose_columns(raw, slot.options, Findings(raw.name))
    except InputError:
        named = slot.options.covariates or ()
        covariates = [parse_covariate(text, raw, Findings(raw.name)) or Covariate(text) for text in named]
        return Roles({role: tuple(names) for role, names in slot.options.columns.items()}), covariates


def _grid(pickers: Sequence[Callable[[], Any]]) -> None:
    for start in range(0, len(pickers), _ACROSS):
        for column, picker in zip(st.columns(_ACROSS), pickers[start : start + _ACROSS], strict=False):
            with column:
                picker()


def _option(slot: Slot, name: str, label: str, labels: dict[Any, str]) -> None:
    value = getattr(slot.options, name) or ""
    labels = labels | {value: labels.get(value, value)}
    bound(
        st.selectbox, f"{slot.key}:{name}", value, lambda new: slot.change(**{name: new or None}), label,
        list(labels), format_func=labels.get,
    )  # fmt: skip


def _thousands(slot: Slot) -> None:
    chosen = list(slot.options.thousands)
    bound(
        st.multiselect, f"{slot.key}:thousands", chosen, lambda roles: slot.change(thousands=roles),
        "Given in thousands", list(dict.fromkeys(["estimate", "offset", *chosen])),
        placeholder="Neither", select_all=False,
    )  # fmt: skip


def _role_picker(slot: Slot, raw: RawTable, roles: Roles, role: str) -> None:
    label, help = _ROLES[role]
    _column_picker(
        slot, raw, roles, role, label, help,
        lambda names: slot.change(columns=_with(slot, role, names)),
    )  # fmt: skip


def _with(slot: Slot, role: str, names: Any) -> dict[str, Any]:
    columns = {**slot.options.columns, role: names}
    # For a region, no choice means "from US geography", which differs from none at all.
    return {name: value for name, value in columns.items() if not (name == "region" and value is None)}


def _column_picker(
    slot: Slot, raw: RawTable, roles: Roles, role: str, label: str, help: str, store: Callable[[Any], None]
) -> None:
    names = list(roles.columns.get(role, ()))
    choices = _choices(raw, names)
    label += " :gray[(guessed)]" * (role in roles.guessed)
    needed = role in ("domain", "estimate", "offset", "weight", "size", "count", *UNCERTAINTY)
    shared = {
        "format_func": partial(_described, raw),
        "help": help,
        "placeholder": "Choose" if needed else "None",
    }
    key = f"{slot.key}:role:{'error' if role in UNCERTAINTY else role}"
    if role in MOST_COLUMNS:
        bound(st.multiselect, key, names, store, label, choices, select_all=False, **shared)
        return
    if role == "region":
        choices, shared["placeholder"] = [_NO_REGIONS, *choices], "From US geography"
        names = names or [_NO_REGIONS] * (role in roles.columns)
    bound(st.selectbox, key, names[0] if names else None, store, label, choices, index=None, **shared)


def _error_role(slot: Slot, roles: Roles) -> str:
    pending = st.session_state.get(f"data:{slot.key}:error-kind", "se")
    return next((role for role in UNCERTAINTY if roles.columns.get(role)), pending)


def _store_error(slot: Slot, role: str, names: Any) -> None:
    slot.change(columns={**slot.options.columns, **dict.fromkeys(UNCERTAINTY, ()), role: names})


def _error_kind(slot: Slot, roles: Roles) -> None:
    role = _error_role(slot, roles)
    bound(
        st.selectbox, f"{slot.key}:error-kind", role,
        lambda kind: _store_error(slot, kind, roles.columns[role]) if roles.columns.get(role) else None,
        "Sampling error given as", list(_ERRORS), format_func=_ERRORS.get,
    )  # fmt: skip


def _error_column(slot: Slot, raw: RawTable, roles: Roles) -> None:
    role = _error_role(slot, roles)
    help = "The sampling error of the estimate."
    _column_picker(slot, raw, roles, role, "Its column", help, partial(_store_error, slot, role))


def _choices(raw: RawTable, chosen: Sequence[str]) -> list[str]:
    """The file's columns, and any that a saved mapping names but this file lacks."""
    return list(dict.fromkeys([*raw.cells.columns, *chosen]))


def _described(raw: RawTable, name: str) -> str:
    if name == _NO_REGIONS:
        return "No regions"
    description = raw.descriptions.get(name, "").replace("!!", " › ")
    return f"{name} · {description}" if any(map(str.isalnum, description)) else name
