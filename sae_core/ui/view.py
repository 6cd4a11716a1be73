"""The figures in view: a run's Release, under the seasonal switch and the other choices in the URL."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import streamlit as st

from sae_core.measures import OPENINGS_RATE, RATE, Measure, Scale
from sae_core.posterior.industries import imputed_parts
from sae_core.release.core import Release
from sae_core.release.seasons import adjusted, patterns, x13
from sae_core.review.thresholds import Thresholds
from sae_core.runs import Run
from sae_core.ui import selection
from sae_core.ui.context import current_run_id, load_run, read_only, run_names
from sae_core.ui.page import escape

_BEFORE = "before"


def pick_adjustment(
    run: Run, label: str = "Seasonally adjusted", *, usually: bool = False, inline: bool = False
) -> str:
    """The method chosen, or "" for none. Only a run with enough months or quarters has the switch."""
    if reason := patterns.why_not(run.survey.periods):
        if st.query_params.get("adjusted", "no") != "no" and len(run.survey.periods) > 1:
            st.info(f"{reason} These figures are not adjusted.")
        return ""
    methods = {"no": "No", **({"x13": patterns.X13} if x13.find_program() else {}), "stl": patterns.STL}
    # A link from a machine that has X-13 is still adjusted on one that has not.
    default = list(methods)[1] if usually or "adjusted" in st.query_params else "no"
    if inline:
        st.caption(label, width="content")
    method = selection.switch(
        label, "adjusted", methods, default, label_visibility="collapsed" if inline else "visible",
        help="X-13 is the US Census Bureau's program for seasonal adjustment. STL is a simpler method.",
    )  # fmt: skip
    return "" if method == "no" else method


def release_of(
    run: Run, cells: pd.DataFrame, method: str = "", periods: Sequence[str] | None = None, **choices: Any
) -> Release:
    """Of the model and industries of these cells."""
    how = patterns.Method.named(method, keep=not read_only()) if method else None
    industries = list(cells["industry"].unique())
    return Release(run, cells["model"].iloc[0], Thresholds(), industries, periods, method=how, **choices)


def shown(run: Run, cells: pd.DataFrame, method: str = "") -> pd.DataFrame:
    """Rows of a run's estimates as a reader may see them: adjusted by any method, and masked."""
    with st.spinner("Finding the seasonal factors"):
        tables = [release_of(run, own, method).shown(own) for _, own in cells.groupby("model", sort=False)]
    return pd.concat(tables, ignore_index=True) if tables else cells


def seasons_note(table: pd.DataFrame) -> str:
    return escape(adjusted.account(table.dropna(subset="seasons"))) if "seasons" in table else ""


def partly_imputed(run: Run, cells: pd.DataFrame, industries: Sequence[str] = ()) -> pd.DataFrame:
    """A total over industries, with the status imputed wherever one of its parts is."""
    parts = run.estimates[run.estimates["industry"].isin(industries or run.parts)]
    return cells.assign(status=cells["status"].mask(imputed_parts(cells, parts) > 0, "imputed"))


def pick_earlier_run(label: str, *, optional: bool = False) -> Run | None:
    """A run to take revisions from, by default the one that this follows; or None."""
    before = load_run(current_run_id()).before
    others = {key: name for key, name in run_names().items() if key != current_run_id()}
    names = others if before is None else {_BEFORE: f"{before.name} (followed)"} | others
    if not names:
        return None
    names = {"": "None"} | names if optional else names
    chosen = selection.choose(label, "earlier-run", list(names), _BEFORE, format_func=names.get, width=230)
    return before if chosen == _BEFORE else load_run(chosen) if chosen else None


def pick_rate(measure: Measure) -> Scale:
    """The scale on which areas are compared. Only a plain count has a choice."""
    if not {RATE.name, OPENINGS_RATE.name} <= measure.scales.keys():
        return measure.rate_scale
    rates = {RATE.name: "Per offset", OPENINGS_RATE.name: "Per offset + count"}
    meaning = (
        "The offset is an area's known size, such as its employment. A rate is the count divided by that. "
        "BLS's job openings rate divides by employment plus openings."
    )
    return measure.scales[
        selection.switch("Rates", "rate", rates, st.query_params.get("measure"), help=meaning)
    ]
