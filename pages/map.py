"""One period's estimates on a map, or ranked where there are no shapes; and questions put to their draws."""

import json
from dataclasses import replace

import pandas as pd
import streamlit as st

from sae_core.areas import DOMAIN, area_columns
from sae_core.charts.dots import ranked_chart
from sae_core.charts.maps import class_breaks, map_chart, quantities, with_quantity
from sae_core.errors import InputError
from sae_core.estimates import periods_in, where
from sae_core.jobs.atomic import write_bytes
from sae_core.release.maps import names_of, shapes_of
from sae_core.runs import Run
from sae_core.survey.geojson import NAMES_IN, read_geojson
from sae_core.survey.shapes import Shapes, other_names
from sae_core.ui import selection
from sae_core.ui.context import current_run, read_only, run_key, showing_example
from sae_core.ui.display import (
    MEANINGS,
    download,
    show_chart,
    show_table,
    value_column,
    warn_of_unconverged,
)
from sae_core.ui.page import attempt, controls, escape, nothing_to_show, page_header
from sae_core.ui.pickers import pick_industry_and_model, pick_level, pick_period, slice_name, with_codes
from sae_core.ui.questions import QUESTIONS, show_question
from sae_core.ui.view import pick_adjustment, shown

_FILE = "shapes.geojson"
_MOST_MEGABYTES = 50
_MOST_NAMED = 15


def shapes_for(run: Run, level: str) -> Shapes | None:
    path = run.path / _FILE
    try:
        return _shapes(run, run_key(run), level, path.stat().st_mtime_ns if path.is_file() else None)
    except InputError as error:
        st.warning(escape(error))
        return None


def ask_which_property(run: Run, properties: list[str]) -> None:
    """Where several would match the areas differently. The answer is kept in the file, for every viewer."""

    def store() -> None:
        collection = json.loads((run.path / _FILE).read_bytes())
        write_bytes(run.path / _FILE, json.dumps(collection | {NAMES_IN: st.session_state[key]}).encode())

    st.session_state[key := "shapes:property"] = properties[0]
    st.selectbox(
        "Several properties of the shapes match the areas, in different ways. Which one names them?",
        properties, key=key, on_change=attempt, args=(store,), disabled=read_only(), width=560,
    )  # fmt: skip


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
                read_geojson(upload.getvalue(), names_of(run), upload.name, other_names(run.survey))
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
    missing = cells.loc[
        ~cells["domain"].isin(list(shapes.find(cells["domain"]))), ["domain", *area_columns(cells)]
    ]
    if len(missing):
        more = f" and {len(missing) - _MOST_NAMED:,} more" if len(missing) > _MOST_NAMED else ""
        names = escape("; ".join(missing["domain"].head(_MOST_NAMED)))
        st.info(
            f"**Not on the map**, because no shape has their name: {names}{more}. The ranked view has them."
        )
        download(missing, "areas-without-shapes", "Download their names")


@st.cache_resource(max_entries=16, show_spinner="Reading the shapes")
def _shapes(_run: Run, key: tuple[str, str, int], level: str, uploaded: int | None) -> Shapes | None:
    shapes = shapes_of(_run, level)
    return shapes and replace(shapes, credit=escape(shapes.credit))


page_header(
    "Map",
    "One period's estimates by area. **Show** also has their precision, changes, ranks and your own groups.",
)
run = current_run()

with (row := controls()):
    every = pick_industry_and_model(run)
    period = pick_period(every)
    offered = quantities(run.survey.measure, periods_in(every))
    default = st.query_params.get("measure")
    labels = {name: quantity.label for name, quantity in offered.items()} | QUESTIONS
    name = selection.choose("Show", "quantity", list(labels), default, format_func=labels.get, width=200)
    level = DOMAIN if name in ("groups", "shrinkage") else pick_level(every)
    method = pick_adjustment(run)
every = shown(run, every, method)
shapes = shapes_for(run, level)
if name in QUESTIONS:
    show_question(name, row, run, where(every, period=period), level, shapes, method)
    st.stop()
with row:
    view = selection.switch("View", "view", {"map": "Map", "ranked": "Ranked"}) if shapes else "ranked"

quantity = offered[name]
areas = with_quantity(where(every, level=level), run.survey.measure, quantity)
cells = where(areas, period=period)
if cells[quantity.column].isna().all():
    nothing_to_show(f"No area has this figure{f' for {period}' if period else ''}. {quantity.caution}")
warn_of_unconverged(cells)
title = slice_name(quantity.label if level == DOMAIN else f"{quantity.label} by {level}", cells)
note = MEANINGS.get(quantity.column, quantity.caution)

if shapes and view == "map":
    left, right = st.columns([3, 1])
    colours, over_time = "period", len(periods_in(every)) > 1
    if over_time:
        with right:
            colours = selection.switch(
                "Colour scale", "colours", {"period": "This period", "all": "All periods"},
                help="With a scale set by all periods, one period's map can be compared with the next.",
            )  # fmt: skip
    breaks = class_breaks((areas if colours == "all" else cells)[quantity.column], diverging=quantity.lag > 0)
    figure = map_chart(cells, quantity, shapes, breaks, title)
    with left:
        show_chart(
            figure,
            cells,
            "map",
            note=f"{note} {shapes.credit}",
            link=True,
            simulated=run.simulated,
        )
    with right:
        ranked, named = with_codes(
            run, cells.sort_values(quantity.column, ascending=False, ignore_index=True)
        )
        columns = {
            "domain": named["domain"],
            quantity.column: value_column(
                quantity.heading,
                quantity.scale,
                cells[quantity.column],
                change=quantity.column == "difference",
            ),
        }
        show_table(
            ranked, "map-ranked", columns | named, link=True, height=440 if over_time else 515, footer=False
        )
    name_unmatched(cells, shapes)
    if len(shapes.properties) > 1:
        ask_which_property(run, list(shapes.properties))
else:
    note += "" if shapes else " These areas have no shapes, so they are ranked and not mapped."
    subtitle = quantity.definition + (", with 90% intervals" if quantity.column == "estimate" else "")
    figure = ranked_chart(cells, quantity.scale, title, subtitle, column=quantity.column)
    show_chart(figure, cells, "ranked", note=note, link=True, simulated=run.simulated)
offer_upload(run)
