"""The places to put a table, the tables that are joined to it, and respondents with their frame."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import streamlit as st

from sae_core.ui.data.choice import Choice, Slot
from sae_core.ui.data.labels import ESTIMATOR, OPTIONS
from sae_core.ui.page import escape


def file_place(slot: Slot, label: str, *, adapt: bool = True, help: str | None = None) -> None:
    """The uploader, or once it has a file, the file's name: the uploader forgets it on leaving the page."""
    if slot.data is None:
        _uploader(slot.key, label, partial(slot.put, adapt=adapt), help)
    else:
        _named_button("Replace", slot, slot.take_out)


def file_places(chosen: Choice) -> None:
    """Those of the source that is chosen."""
    place = partial(file_place, adapt=not chosen.follows)
    if chosen.source == "upload":
        place(chosen.upload, "Your table: CSV, TSV, Excel, JSON, Parquet, Stata, SAS or SPSS")
    elif chosen.source == "records":
        left, right = st.columns(2)
        with left:
            place(chosen.units, "Respondents")
        with right:
            place(chosen.frame, ESTIMATOR["frame"].label)


def join_places(slot: Slot) -> None:
    """The tables that are joined, and a place for one more."""

    def add(name: str, data: bytes) -> None:
        slot.joins.append(Slot(key, name, data))

    for one in slot.joins:
        _named_button("Remove", one, partial(_remove, slot, one))
    if awaited := [Path(name).name for name in slot.options.join[len(slot.joins) :]]:
        st.info(escape(f"This mapping joins {', '.join(awaited)}. Upload it below."))
    number = 1 + max((int(one.key.rpartition(":")[2]) for one in slot.joins), default=0)
    _uploader(key := f"{slot.key}:{number}", OPTIONS["join"].label, add)


def _remove(slot: Slot, joined: Slot) -> None:
    slot.joins = [one for one in slot.joins if one is not joined]


def _uploader(key: str, label: str, keep: Callable[[str, bytes], None], help: str | None = None) -> None:
    def changed() -> None:
        if file := st.session_state[f"data:upload:{key}"]:
            keep(file.name, file.getvalue())

    st.file_uploader(label, key=f"data:upload:{key}", on_change=changed, help=help)


def _named_button(verb: str, slot: Slot, action: Callable[[], None]) -> None:
    st.button(
        f"{verb} {escape(slot.name)}", key=f"data:replace:{slot.key}", icon=":material/upload_file:",
        type="tertiary", on_click=action,
    )  # fmt: skip
