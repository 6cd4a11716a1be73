"""The three ways to a table on the Data page: an example, an upload, or respondent records."""

import dataclasses
from functools import partial

import streamlit as st

from sae_core.errors import InputError
from sae_core.survey import EXAMPLES, Survey, read_survey
from sae_core.survey.columns.roles import Roles
from sae_core.survey.files.raw import RawTable
from sae_core.survey.files.sources import example_table, load_table
from sae_core.survey.files.writing import csv_bytes
from sae_core.survey.options import ReadOptions
from sae_core.survey.reader import build_survey
from sae_core.survey.records import read_records, record_roles
from sae_core.survey.vocabulary import FRAME_NAMES, UNIT_NAMES
from sae_core.ui import data_form
from sae_core.ui.data_choice import Slot, bound, choice
from sae_core.ui.data_mappings import mapping_controls
from sae_core.ui.data_view import show_file, show_outcome
from sae_core.ui.display import download
from sae_core.ui.page import controls
from sae_core.ui.text import escape

_FORMATS = "CSV, TSV, Excel, Parquet, Stata, SAS or SPSS"
_LAYOUT = """
A table needs one row for each area, and for each period and industry if it has several. The columns may have
any names: you can match them up after uploading.

| Column | Needed | Meaning |
| --- | --- | --- |
| `domain` | yes | The area's name or code |
| `estimate` | yes | The direct count; blank where nobody was sampled |
| `variance`, `se`, `moe` or `cv` | one | Its sampling error |
| `offset` | yes | The area's known size, such as employment or population |
| `n` | for most models | The number of respondents |
| `synthetic_rate` | no | A predictor of the rate; any column can be one |
| `region`, `level` | no | The area's region; `region` or `nation` on the row of a total |
| `period`, `industry` | no | A month, quarter or year; any label, each fitted apart |
"""
_RECORDS = """
The direct estimates and their variances are computed for you, with a ratio estimator.

- **Respondents** has a row for each unit and period: `domain`, `stratum`, `weight`, `size`, `count`, and any
  `period` and `industry`.
- **Frame** has a row for each area: `domain`, `offset`, and any `region` and predictors. If you know how
  many units each stratum has, add columns such as `units_1` and `units_2`, or rows with `stratum` and
  `units`.
"""


def template_button() -> None:
    st.download_button(
        "Download the template",
        lambda: csv_bytes(example_table("one-month").drop(columns="truth")),
        "template.csv",
        "text/csv",
        help="One simulated month. Put in your own rows, and delete the column named simulated.",
        on_click="ignore",
        type="tertiary",
        icon=":material/download:",
    )


def example_picker() -> None:
    chosen = choice()
    store = partial(setattr, chosen, "example")
    bound(st.selectbox, "example", chosen.example, store, "Example", list(EXAMPLES), width=180)


def from_example() -> None:
    show_outcome(_example(choice().example), about=EXAMPLES[choice().example])


def from_upload() -> None:
    slot = choice().slot("table")
    raw = _uploaded(slot, f"Your table: {_FORMATS}")
    if raw is None:
        st.markdown(_LAYOUT)
        return
    outcome = raw if isinstance(raw, InputError) else _survey(slot, raw)

    def form() -> None:
        if isinstance(raw, InputError):
            data_form.file_options(slot, ())
            return
        data_form.survey_form(slot, raw)
        mapping_controls(slot, raw)
        show_file(raw)

    show_outcome(outcome, form=form)


def from_records() -> None:
    slots = units_slot, frame_slot = choice().slot("units"), choice().slot("frame")
    left, right, actions = st.columns([3, 3, 2])
    with left:
        units = _uploaded(units_slot, "Respondents")
    with right:
        frame = _uploaded(frame_slot, "Frame")
    for slot, raw in zip(slots, (units, frame), strict=True):
        if isinstance(raw, InputError):
            show_outcome(raw, form=partial(data_form.file_options, slot, ()))
            return
    if not (isinstance(units, RawTable) and isinstance(frame, RawTable)):
        st.markdown(_RECORDS)
        return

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
            data_form.role_pickers(slot, raw, found, list(names))
            data_form.file_options(slot, raw.sheets, values=slot is units_slot)
            show_file(raw, rows=3)
        if isinstance(table, RawTable):
            data_form.predictor_pickers(result, table)

    if isinstance(table, RawTable):
        with actions:
            download(table.cells, "direct-estimates", "Download the direct estimates")
    show_outcome(table if isinstance(table, InputError) else _survey(result, table), form=form)


@st.cache_resource(show_spinner=False)
def _example(name: str) -> Survey:
    return read_survey(name)


def _uploaded(slot: Slot, label: str) -> RawTable | InputError | None:
    """The uploader, or once it has a file, the file's name: the uploader forgets it on leaving the page."""
    data, options = slot.data, slot.options
    if data is None:
        st.file_uploader(label, key=f"data:upload:{slot.key}", on_change=_keep_upload, args=(slot,))
        return None
    with controls():
        st.button(
            f"Replace {escape(slot.name)}", key=f"data:replace:{slot.key}", icon=":material/upload_file:",
            type="tertiary", on_click=_forget, args=(slot,),
        )  # fmt: skip
    return slot.remember(
        "load", (options.sheet, options.encoding), lambda: load_table(data, options, slot.name)
    )


def _keep_upload(slot: Slot) -> None:
    if file := st.session_state[f"data:upload:{slot.key}"]:
        slot.name, slot.data = file.name, file.getvalue()


def _forget(slot: Slot) -> None:
    for key in (slot.key, "direct"):
        choice().slots.pop(key, None)


def _survey(slot: Slot, raw: RawTable) -> Survey | InputError:
    inputs = (raw.sha256, raw.warnings, slot.options.to_json())
    return slot.remember("survey", inputs, lambda: build_survey(raw, slot.options))


def _direct_table(units: RawTable, frame: RawTable, options: ReadOptions, of_frame: ReadOptions) -> RawTable:
    direct = read_records(units, frame, options, of_frame.columns)
    table = load_table(direct.table, ReadOptions(), f"estimates from {units.name}")
    return dataclasses.replace(table, notes=direct.notes, warnings=direct.warnings)
