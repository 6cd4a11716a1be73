"""Respondent records on the Data page, turned into a table of direct estimates."""

import dataclasses
from collections.abc import Callable
from functools import partial

import streamlit as st

from sae_core.errors import InputError
from sae_core.survey.columns.roles import Roles
from sae_core.survey.files.raw import RawTable
from sae_core.survey.files.sources import load_table
from sae_core.survey.options import ReadOptions
from sae_core.survey.records import read_records, record_roles
from sae_core.survey.vocabulary import FRAME_NAMES, UNIT_NAMES
from sae_core.ui import data_form
from sae_core.ui.data_choice import choice
from sae_core.ui.display import download
from sae_core.ui.page import escape

_RECORDS = """
The direct estimates and their variances are computed for you, with a ratio estimator.

- **Respondents** has a row for each unit and period: `domain`, `stratum`, `weight`, `size`, `count`, and any
  `period` and `industry`.
- **Frame** has a row for each area: `domain`, `offset`, and any `region` and predictors. If you know how
  many units each stratum has, add columns such as `units_1` and `units_2`, or rows with `stratum` and
  `units`.
"""
_ROLES = {
    "domain": ("Domain", "The area's name or code. Several columns can name it together."),
    "offset": ("Offset", "The area's known size. A mean or a percentage needs it only for totals."),
    "region": ("Region", "US states and counties get theirs unless you choose a column or none."),
    "period": ("Period", "One column, or a year and a month or quarter."),
    "industry": ("Industry", "The columns that label a series. Each series is fitted apart."),
    "stratum": ("Stratum", "The sampling stratum."),
    "weight": ("Weight", "The sampling weight."),
    "size": ("Size", "The unit's size, such as its employment."),
    "count": ("Count", "The unit's count, such as its job openings."),
    "units": ("Units in the stratum", "The population's units in this domain and stratum, where known."),
}


def from_records() -> tuple[RawTable | InputError | None, Callable[[], None] | None]:
    """The table of direct estimates, once both files are there, and the form for reading them."""
    slots = units_slot, frame_slot = choice().slot("units"), choice().slot("frame")
    left, right, actions = st.columns([3, 3, 2])
    with left:
        units = data_form.uploaded(units_slot, "Respondents")
    with right:
        frame = data_form.uploaded(frame_slot, "Frame")
    for slot, raw in zip(slots, (units, frame), strict=True):
        if isinstance(raw, InputError):
            return raw, partial(data_form.file_options, slot, ())
    if not (isinstance(units, RawTable) and isinstance(frame, RawTable)):
        st.markdown(_RECORDS)
        return None, None

    result = choice().slot("direct")
    inputs = (units.sha256, frame.sha256, units_slot.options.to_json(), frame_slot.options.to_json())
    table = result.remember(
        "direct", inputs, lambda: _direct_table(units, frame, *(s.options for s in slots))
    )

    def form() -> None:
        try:
            roles = record_roles(units, frame, units_slot.options.columns, frame_slot.options.columns)
        except InputError:
            roles = Roles(), Roles()
        for slot, raw, found, names in zip(
            slots, (units, frame), roles, (UNIT_NAMES, FRAME_NAMES), strict=True
        ):
            st.markdown(f"**{escape(raw.name)}**")
            data_form.role_pickers(slot, raw, found, {role: _ROLES[role] for role in names})
            data_form.file_options(slot, raw.sheets, values=slot is units_slot)
            data_form.show_file(raw, rows=3)

    if isinstance(table, RawTable):
        with actions:
            download(table.cells, "direct-estimates", "Download the direct estimates")
    return table, form


def _direct_table(units: RawTable, frame: RawTable, options: ReadOptions, of_frame: ReadOptions) -> RawTable:
    direct = read_records(units, frame, options, of_frame.columns)
    table = load_table(direct.table, ReadOptions(), f"estimates from {units.name}")
    return dataclasses.replace(table, notes=direct.notes, warnings=direct.warnings)
