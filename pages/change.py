"""Whether a figure really moved, differs from another, or was revised."""

from typing import Any

import pandas as pd
import streamlit as st

from sae_core.areas import LEVELS, NATION, area_label
from sae_core.charts.parts import listed
from sae_core.charts.review_figures import across_areas_chart, over_time_chart
from sae_core.charts.theme import model_label
from sae_core.errors import InputError
from sae_core.estimates import by_period, where
from sae_core.measures import OPENINGS_RATE, Scale
from sae_core.models.registry import get_model
from sae_core.posterior import changes
from sae_core.runs import Run
from sae_core.ui import selection
from sae_core.ui.context import current_run
from sae_core.ui.display import number, percent, show_chart, show_table, value_column, warn_of_unconverged
from sae_core.ui.page import controls, escape, nothing_to_show, page_header
from sae_core.ui.pickers import pick_area, pick_industry_and_model, pick_period, pick_scale
from sae_core.ui.view import pick_adjustment, pick_earlier_run, pick_rate, release_of, seasons_note, shown

_LIMITS = {"lower": "90% from", "upper": "90% to"}


def figure_columns(
    table: pd.DataFrame, scale: Scale, values: str, errors: str, **headings: str
) -> dict[str, Any]:
    """Columns with the same decimals. Those that are not levels are in points, where levels are per cent."""
    is_change = {"se", "revision"} | ({"difference", "lower", "upper"} if "difference" in table else set())
    return {
        name: value_column(heading, scale, table[values], table[errors], change=name in is_change)
        for name, heading in headings.items()
    }


def difference_columns(
    table: pd.DataFrame, scale: Scale, value: str, base: str, difference: str
) -> dict[str, Any]:
    columns = figure_columns(
        table, scale, "value", "se", base=base, value=value, difference=difference, **_LIMITS
    )
    relative = {} if scale.measure.may_be_negative else {"relative": percent("Relative")}
    return columns | relative | {"significant": "Significant"}


def say_difference(row: pd.Series, subject: str, scale: Scale) -> None:
    """One difference and its verdict, as a release would put them."""
    if row["suppressed"]:
        st.markdown(f"{escape(subject)}: suppressed.")
        return
    difference, lower, upper = (
        scale.change_text(row[name], scale.decimals([row["value"]], [row["se"]]))
        for name in ("difference", "lower", "upper")
    )
    verdict = "significant" if row["significant"] else "not significant"
    st.markdown(
        f"{escape(subject)}: **{difference}** (90% interval {lower} to {upper}), which is **{verdict}**."
    )


def title(subject: str, cells: pd.DataFrame, *more: str) -> str:
    return listed(subject, *more, cells["industry"].iloc[0], model_label(cells["model"].iloc[0]))


def time_note(cells: pd.DataFrame, within_year: bool = False) -> str:
    note = changes.JOINT if get_model(cells["model"].iloc[0]).joint else changes.INDEPENDENT
    return f"{changes.NOT_ADJUSTED} {note}" if within_year else note


def pick_levels(run: Run) -> list[str] | None:
    """One level and the nation, where there are too many levels for a chart to name all their areas."""
    if len(run.survey.levels) <= len(LEVELS) or not run.survey.has_offsets:
        return None
    levels = {level: escape(level) for level in run.survey.levels[:-1]}
    return [selection.inline_switch("By", "areas", levels), NATION]


def show_changes(run: Run, of_one_area: bool, levels: list[str] | None, method: str) -> None:
    with controls():
        cells = pick_industry_and_model(run).dropna(subset="estimate")
        spans = changes.spans(cells["period"])
        earlier = changes.earlier_periods(cells["period"], spans)
        if earlier:
            span = selection.switch("Over the", "over", {name: name.capitalize() for name in earlier})
            period = pick_period(where(cells, period=list(earlier[span])))
            level, area = pick_area(cells) if of_one_area else (None, None)
            scale = pick_scale(run.survey.measure)
    if not earlier:
        nothing_to_show("No period here has the one before it, so there is no change to show.")
    release = release_of(run, cells, method, None if of_one_area else [period])
    cells = where(cells, level=level or levels, domain=area, period=release.periods)
    warn_of_unconverged(cells)
    table = where(release.changes(scale, level=level or levels, domain=area), span=span)
    if table.empty:
        nothing_to_show("No area chosen has estimates in both periods.")
    seasonal = len(spans) > 1 and span != "year" and not method
    subject, note = (
        f"Change over the {span}",
        f"{seasons_note(shown(run, cells, method))} {time_note(cells, seasonal)}".strip(),
    )
    if level is not None and area is not None:
        area = area_label(level, area)
        for _, row in where(table, period=period).iterrows():
            say_difference(row, f"{area}, from {row['base_period']} to {period}", scale)
        table = by_period(table).iloc[::-1].reset_index(drop=True)
        figure = over_time_chart(table, title(subject, cells, area), scale.definition, scale)
    else:
        unit = "In percentage points" if scale.is_percent else scale.definition
        unit = unit if scale.is_comparable else "As a share of the earlier level"
        count = f"{table['significant'].eq(True).sum():,} of {len(table):,} are significant"
        figure = across_areas_chart(table, title(subject, cells, period), listed(unit, count), scale)
    show_chart(figure, table, "changes", link=True, simulated=run.simulated, note=note)
    columns = {"period": "Period"} if of_one_area else {"domain": "Area"}
    columns |= difference_columns(table, scale, "After", "Before", "Change")
    show_table(table, "change-table", columns, link=True, footer=False)


def show_comparisons(run: Run, levels: list[str] | None, method: str) -> None:
    with controls():
        cells = pick_industry_and_model(run).dropna(subset="estimate")
        cells = where(cells, period=(period := pick_period(cells)))
        areas = {
            f"{level}:{name}": area_label(level, name)
            for level, name in cells[["level", "domain"]].itertuples(index=False)
        }
        nation = next((key for key in areas if key.startswith("nation:")), None)
        against = selection.choose(
            "Against", "against", list(areas), nation, format_func=areas.get, width=200
        )
        scale = pick_rate(run.survey.measure)
    level, area = against.split(":", 1)
    warn_of_unconverged(cells)
    table = release_of(run, cells, method, [period], openings_rate=scale == OPENINGS_RATE).comparisons(
        level, area
    )
    table, area = where(table, level=levels), areas[against]
    count = f"{table['significant'].eq(True).sum():,} of {len(table):,} differ significantly"
    subject = title(f"{scale.label} less that of {area}", cells, period)
    figure = across_areas_chart(table, subject, listed(scale.definition, count), scale)
    note = "One in ten is expected to be significant by chance alone. Click a point for its series."
    show_chart(figure, table, "rate-differences", link=True, simulated=run.simulated, note=note)
    columns = {"domain": "Area"} | difference_columns(table, scale, scale.label, area, "Difference")
    show_table(table, "rate-table", columns, link=True, footer=False)


def show_averages(run: Run, method: str) -> None:
    with controls():
        cells = pick_industry_and_model(run).dropna(subset="estimate")
        years = changes.whole_years(cells["period"])
        if years:
            year, scale = (
                selection.choose("Year", "year", years[::-1], width=110),
                pick_scale(run.survey.measure),
            )
    if not years:
        nothing_to_show("An annual average needs every month, or every quarter, of a calendar year.")
    cells = cells[cells["period"].str.startswith(year)]
    warn_of_unconverged(cells)
    table = release_of(run, cells, method, list(cells["period"].unique())).averages(scale)
    columns = {"domain": "Area"} | figure_columns(
        table, scale, "average", "se", average=f"Average of {year}", se="Standard error", **_LIMITS
    )
    note = f"{scale.definition}. {time_note(cells)}"
    show_table(table, "annual-averages", columns, note=note, link=True, height=460, simulated=run.simulated)


def show_revisions(run: Run, method: str) -> None:
    with controls():
        cells = pick_industry_and_model(run)
        earlier = pick_earlier_run("Since")
    if earlier is None:
        nothing_to_show("Revisions are taken against another run, and there is none yet.")
    try:
        release = release_of(run, cells, method, earlier=earlier)
        table, model = release.revisions, release.earlier_model
    except InputError as error:
        nothing_to_show(escape(f"{error} Choose another run."))
    if table is None:
        nothing_to_show("That run has no such estimate of any of these cells. Choose another.")
    st.markdown(
        f"Of {len(table):,} cells in both runs, **{(table['standard_errors'].abs() > 1).sum():,}** moved "
        f"by more than a standard error of the earlier {model_label(model)} estimate, and "
        f"**{table['input_changed'].sum():,}** have a new direct estimate."
    )
    columns = {"domain": "Area"} | ({"period": "Period"} if table["period"].nunique() > 1 else {})
    columns |= figure_columns(
        table,
        run.survey.measure.scale,
        "estimate",
        "earlier_se",
        earlier="Earlier",
        estimate="Now",
        revision="Revision",
    )
    columns |= {"standard_errors": number("In standard errors", 2), "input_changed": "New direct estimate"}
    simulated = run.simulated or earlier.simulated
    show_table(table, "revisions", columns, note="Largest first.", link=True, height=420, simulated=simulated)


page_header(
    "Change", "Whether a change, or a difference between areas, is statistically significant; and revisions."
)
run = current_run()
views = {
    "areas": "All areas",
    "one": "One area",
    "rates": "Compare rates" if run.survey.measure.adds_up else "Compare areas",
    "annual": "Annual averages",
}
default = "areas" if len(run.survey.periods) > 1 else "rates"
with st.container(horizontal=True, vertical_alignment="center"):
    view = selection.switch(
        "View", "view", views | {"revisions": "Revisions"}, default, label_visibility="collapsed"
    )
    levels = pick_levels(run) if view in ("areas", "rates") else None
    method = pick_adjustment(run, inline=True)
if view in ("areas", "one"):
    show_changes(run, of_one_area=view == "one", levels=levels, method=method)
elif view == "rates":
    show_comparisons(run, levels, method)
elif view == "annual":
    show_averages(run, method)
else:
    show_revisions(run, method)
