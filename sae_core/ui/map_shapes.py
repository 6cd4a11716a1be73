"""The shapes of a run's areas: those uploaded for it, or else the US ones that ship."""

from pathlib import Path

import pandas as pd
import streamlit as st

from sae_core.errors import InputError
from sae_core.explore.geojson import read_geojson
from sae_core.explore.shapes import Shapes, us_shapes
from sae_core.runs import Run
from sae_core.runs.atomic import write_bytes
from sae_core.ui.context import read_only, run_key, showing_example
from sae_core.ui.display import download
from sae_core.ui.text import escape

_FILE = "shapes.geojson"
_MOST_MEGABYTES = 50
_MOST_NAMED = 15


def shapes_for(run: Run) -> Shapes | None:
    path = run.path / _FILE
    try:
        return _shapes(run, run_key(run), path.stat().st_mtime_ns if path.is_file() else None)
    except InputError as error:
        st.warning(escape(error))
        return None


def offer_upload(run: Run) -> None:
    """A place to give the run a GeoJSON file. It is kept with the run, so a colleague sees the same map."""
    if read_only() or showing_example():
        return
    with st.popover("Your own shapes", icon=":material/upload:"):
        st.caption(
            "Polygons in GeoJSON, with the areas' names or codes in any property. They stay with this run."
        )
        key = f"shapes:{run.path.name}"
        upload = st.file_uploader(
            "GeoJSON file", ["geojson", "json"], key=key, max_upload_size=_MOST_MEGABYTES
        )
        if upload and st.session_state.get("shapes:kept") != upload.file_id:
            try:
                read_geojson(upload.getvalue(), _names(run), upload.name)
                write_bytes(run.path / _FILE, upload.getvalue())
            except (InputError, OSError) as error:
                st.error(escape(error))
            else:
                st.session_state["shapes:kept"] = upload.file_id
                st.rerun()
        if (run.path / _FILE).is_file() and st.button("Remove the uploaded shapes"):
            (run.path / _FILE).unlink(missing_ok=True)
            st.rerun()


def name_unmatched(cells: pd.DataFrame, shapes: Shapes) -> None:
    """Say which areas the map leaves out."""
    missing = cells.loc[~cells["domain"].isin(list(shapes.find(cells["domain"]))), ["domain", "region"]]
    if len(missing):
        more = f" and {len(missing) - _MOST_NAMED:,} more" if len(missing) > _MOST_NAMED else ""
        names = escape("; ".join(missing["domain"].head(_MOST_NAMED)))
        st.info(
            f"**Not on the map**, because no shape has their name: {names}{more}. The ranked view has them."
        )
        download(missing, "areas-without-shapes", "Download their names")


def _names(run: Run) -> list[str]:
    return list(run.estimates.loc[run.estimates["level"] == "domain", "domain"].unique())


@st.cache_resource(max_entries=8, show_spinner="Reading the shapes")
def _shapes(_run: Run, key: tuple[str, int], uploaded: int | None) -> Shapes | None:
    if uploaded is None:
        return us_shapes(_names(_run))
    return read_geojson(Path(_run.path, _FILE).read_bytes(), _names(_run), _FILE)
