"""Saving how a file is read, and using that for another file."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import streamlit as st

from sae_core.errors import InputError
from sae_core.jobs import atomic
from sae_core.survey.files.raw import RawTable
from sae_core.survey.options import ReadOptions, load_mapping
from sae_core.survey.reader import settled_options
from sae_core.ui.context import workspace
from sae_core.ui.data.choice import Slot, bound
from sae_core.ui.page import controls, escape


def mapping_controls(slot: Slot, raw: RawTable, joined: Sequence[RawTable]) -> None:
    saved = _saved()
    with controls():
        bound(
            st.selectbox, "mapping:saved", None, lambda name: _apply(slot, name, saved[name]),
            "Use a saved mapping", list(saved), index=None, width=240, disabled=not saved,
            placeholder="Choose" if saved else "None saved yet",
        )  # fmt: skip
        with st.popover("Save this mapping", icon=":material/bookmark_add:"):
            _save_controls(slot, raw, joined, saved)
        with st.popover("Open a mapping file", icon=":material/folder_open:"):
            st.file_uploader(
                "Mapping", "json", key="data:mapping:file", on_change=_apply_upload, args=(slot,)
            )
        st.button("Start again", type="tertiary", on_click=slot.start_from, args=(ReadOptions(),))


def _save_controls(slot: Slot, raw: RawTable, joined: Sequence[RawTable], saved: dict[str, Path]) -> None:
    try:
        options = settled_options(raw, slot.shown, joined).changed(join=[one.name for one in joined])
    except InputError:
        st.write("Mend the choice of columns first.")
        return
    name = " ".join(st.text_input("Name", Path(raw.name).stem, max_chars=80).split())
    with controls():
        if st.button("Replace" if name in saved else "Save", type="primary", disabled=not name):
            _save(name, options)
        st.download_button(
            "Download", options.to_json(), "mapping.json", "application/json", on_click="ignore"
        )
        if name in saved:
            st.button("Delete", on_click=atomic.remove, args=(saved[name],))
    st.caption("The downloaded file also works on the command line, with `--mapping`.")


def _folder() -> Path:
    return workspace().path / ".mappings"


def _saved() -> dict[str, Path]:
    found = {}
    for path in _folder().glob("*.json"):
        with suppress(OSError, ValueError, KeyError, TypeError):
            found[str(atomic.read_json(path)["name"])] = path
    return dict(sorted(found.items()))


def _save(name: str, options: ReadOptions) -> None:
    path = _folder() / f"{hashlib.sha256(name.encode()).hexdigest()[:16]}.json"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        atomic.write_json(path, json.loads(options.to_json()) | {"name": name})
    except OSError as error:
        st.error(escape(f"The mapping could not be saved in {path.parent}: {error.strerror}."))
        return
    st.toast(f"Saved the mapping “{escape(name)}”.")
    st.rerun()


def _apply(slot: Slot, name: str, source: Path | bytes) -> None:
    try:
        slot.start_from(
            load_mapping(source) if isinstance(source, Path) else ReadOptions.from_json(source, name)
        )
    except InputError as error:
        st.toast(escape(error), duration="long")
    else:
        st.toast(f"Using the mapping “{escape(name)}”.")


def _apply_upload(slot: Slot) -> None:
    if file := st.session_state["data:mapping:file"]:
        _apply(slot, file.name, file.getvalue())
