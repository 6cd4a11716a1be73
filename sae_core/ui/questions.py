"""The Map page's questions of the draws: ranks, the chance of being above something, and groups of areas.

Each takes the page's row of controls, to add its own, and one model's cells of one industry and period, as
`view.shown` gives them.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

from sae_core.areas import NATION, area_label
from sae_core.charts.dots import ranked_chart
from sae_core.charts.maps import Quantity, map_chart
from sae_core.charts.parts import listed
from sae_core.errors import InputError
from sae_core.estimates import CELL, on_scale, where, with_cvs
from sae_core.jobs.atomic import write_bytes
from sae_core.measures import LEVEL, OPENINGS_RATE, RATE, Measure, Scale
from sae_core.release import groups, ranks
from sae_core.release.core import Release
from sae_core.runs import Run
from sae_core.runs.folder import GROUPS
from sae_core.survey.files.writing import csv_bytes
from sae_core.survey.shapes import Shapes
from sae_core.ui import display, selection, view
from sae_core.ui.context import read_only, showing_example
from sae_core.ui.page import escape, nothing_to_show
from sae_core.ui.pickers import area_names, pick_scale, slice_name

QUESTIONS = {"rank": "Rank, with its interval", "above": "Chance of being above", "groups": "Your own groups"}
_CHANCE_BREAKS = (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)
_PICKED = "The areas picked"


def show_question(
    name: str, row: Any, run: Run, cells: pd.DataFrame, level: str, shapes: Shapes | None, method: str
) -> None:
    if cells["estimate"].isna().all():
        nothing_to_show("There are no estimates here.")
    display.warn_of_unconverged(cells)
    release = view.release_of(run, cells, method, [cells["period"].iloc[0]])
    if name == "groups":
        _show_groups(row, release, cells)
    elif name == "rank":
        _show_ranks(row, release, cells, level)
    else:
        _show_chances(row, release, cells, level, shapes)


def _rate_scale(measure: Measure) -> Scale:
    """Of a count's two rates, the one chosen for the ranks, or else on another page."""
    scale = measure.scales.get(st.query_params.get("rate") or st.query_params.get("measure", ""))
    return scale if scale and scale.is_comparable else measure.rate_scale


def _ranking(
    release: Release, cells: pd.DataFrame, scale: Scale, level: str, above: float | ranks.Area | None = None
) -> pd.DataFrame:
    table = replace(release, openings_rate=scale == OPENINGS_RATE).ranks(level, above)
    return table.merge(cells[[*CELL, "n", "status"]]).sort_values("rank", ignore_index=True)


def _show_ranks(row: Any, release: Release, cells: pd.DataFrame, level: str) -> None:
    run, measure = release.run, release.measure
    rates = {name: scale.label for name, scale in measure.scales.items() if scale.is_comparable}
    if len(rates) > 1:
        with row:
            default = st.query_params.get("measure")
            selection.choose("Figure", "rate", list(rates), default, format_func=rates.get, width=140)
    scale = _rate_scale(measure)
    table = _ranking(release, cells, scale, level)
    places = {"estimate": "rank", "lower": "rank_lower", "upper": "rank_upper"}
    drawn = table.assign(**{name: table[column].astype(float) for name, column in places.items()})
    noisy = table["mostly_noise"].any()
    subtitle = listed(scale.definition, "1 is the highest", "90% intervals", "Mostly noise" if noisy else "")
    figure = ranked_chart(drawn, LEVEL, slice_name("Rank", cells), subtitle, ascending=True)
    if noisy:
        st.warning(ranks.verdict(table))
    note = "" if noisy else ranks.verdict(table)
    display.show_chart(figure, table, "ranks", note=note, link=True, simulated=run.simulated)


def _show_chances(row: Any, release: Release, cells: pd.DataFrame, level: str, shapes: Shapes | None) -> None:
    run, known = release.run, cells.dropna(subset="estimate")
    areas = area_names(cells)
    offered = {f"{level}:{name}": text for text, (level, name) in areas.items()}
    nation = next((key for key in offered if key.startswith(f"{NATION}:")), None)
    offered = {"figure": "A figure"} | offered
    with row:
        against = selection.choose(
            "Above", "against", list(offered), nation, format_func=offered.get, width=140
        )
        scale = _rate_scale(run.survey.measure)
        above: float | ranks.Area
        if against == "figure":
            above = _pick_figure(scale, scale.convert(known["estimate"], known["offset"]))
            what = f"{above * (100 if scale.is_rate else 1):z,.10g}{scale.unit}"
        else:
            kind, _, name = against.partition(":")
            above, what = (kind, name), "the nation" if kind == NATION else area_label(kind, name)
    table = _ranking(release, cells, scale, level, above)
    table = table.sort_values("probability_above", ascending=False, ignore_index=True)
    chances = table["probability_above"]
    if chances.isna().all():
        nothing_to_show("There is nothing to compare: that area is suppressed, or it is the only one.")
    title = slice_name(f"Chance of being above {what}", cells)
    note = (
        f"Of {chances.count():,} areas, {(chances >= _CHANCE_BREAKS[-1]).sum():,} are above and "
        f"{(chances < _CHANCE_BREAKS[0]).sum():,} are not, each with a chance of 95% or more."
    )
    if shapes is None:
        figure = ranked_chart(table, RATE, title, scale.definition, column="probability_above")
        display.show_chart(figure, table, "chances", note=note, link=True, simulated=run.simulated)
        return
    quantity = Quantity("probability_above", "Chance", "Chance", scale.definition, RATE)
    figure = map_chart(table, quantity, shapes, _CHANCE_BREAKS, title, diverging=True)
    left, right = st.columns([3, 1])
    with left:
        note = f"{note} {shapes.credit}"
        display.show_chart(figure, table, "chances", note=note, link=True, simulated=run.simulated)
    with right:
        columns = {
            "domain": st.column_config.TextColumn("Area", width=140),
            "probability_above": display.percent("Chance", digits=0),
        }
        display.show_table(table, "chance-table", columns, link=True, height=515, footer=False)


def _pick_figure(scale: Scale, rates: pd.Series) -> float:
    """A threshold, kept in the URL as it is shown. It starts at the median."""
    shown, decimals = 100 if scale.is_rate else 1, scale.decimals(rates)
    given = pd.to_numeric(st.query_params.get("figure", ""), errors="coerce")
    st.session_state["selection:figure"] = float(
        given if np.isfinite(given) else round(rates.median() * shown, decimals)
    )
    figure = st.number_input(
        f"Figure ({scale.unit.strip()})" if scale.unit else "Figure",
        step=10.0 ** (1 - decimals), format="%g", key="selection:figure", width=120,
        on_change=lambda: selection.update(figure=f"{st.session_state['selection:figure']:.10g}"),
    )  # fmt: skip
    return figure / shown


def _show_groups(row: Any, release: Release, cells: pd.DataFrame) -> None:
    run = release.run
    if not run.survey.has_offsets:
        nothing_to_show(display.NO_TOTALS)
    areas, measure = area_names(cells), run.survey.measure
    with row:
        scale, named = pick_scale(measure), _groups_file(run)
    picked = selection.choose_many(
        "A group of your own", "member", list(areas), [],
        placeholder="Pick areas of any level to make a group. None is counted twice.",
        label_visibility="collapsed",
    )  # fmt: skip
    own = pd.DataFrame(
        [(_PICKED, *areas[text]) for text in picked], columns=[groups.GROUP, "level", "domain"]
    )
    named = pd.concat([own, *([] if named is None else [named])], ignore_index=True)
    if named.empty:
        nothing_to_show("Pick some areas above, or give a file of groups.")
    table = replace(release, periods=None).groups(named)
    now = on_scale(with_cvs(where(table, period=cells["period"].iloc[0]), measure), scale)
    if note := groups.incomplete(now, named):
        st.warning(escape(note.replace("`areas_missing`", "the download")))
    if now["estimate"].isna().all():
        nothing_to_show("No group has an estimate here that is not suppressed.")
    title, subtitle = slice_name("Groups", cells), f"{scale.definition}, with 90% intervals"
    left, right = st.columns(2)
    with left:
        figure = ranked_chart(now, scale, title, subtitle)
        note = "The download has every period."
        display.show_chart(figure, table, "groups", note=note, simulated=run.simulated)
    with right:
        columns = {"domain": "Group"} | display.estimate_columns(now, scale, direct=False)
        display.show_table(now.drop(columns="level"), "group-table", columns, footer=False)


def _groups_file(run: Run) -> pd.DataFrame | None:
    """The run's groups. An upload is kept with any run but the example, so a colleague sees the same."""
    kept, upload = groups.EXAMPLE_GROUPS if showing_example() else run.path / GROUPS, None
    with st.popover("File of groups", icon=":material/upload:"):
        st.caption("A table with the columns `group` and `domain`, and a row for each area of each group.")
        if not read_only():
            upload = st.file_uploader(
                "File of groups", key=f"groups:{run.path.name}", label_visibility="collapsed"
            )
        try:
            if upload:
                named = groups.read_groups(upload.getvalue(), run, upload.name)
                if not showing_example() and st.session_state.get("groups:kept") != upload.file_id:
                    write_bytes(kept, csv_bytes(named))
                    st.session_state["groups:kept"] = upload.file_id
            elif kept.is_file():
                named = groups.read_groups(kept, run)
                if not (read_only() or showing_example()):
                    st.button("Remove these groups", on_click=kept.unlink, kwargs={"missing_ok": True})
            else:
                return None
        except (InputError, OSError) as error:
            st.error(escape(error))
            return None
        display.download(named, "group-members", "Download these groups")
    return named
