"""The record of a review as one HTML page, with no script and nothing to fetch."""

from functools import partial
from operator import attrgetter
from typing import Any

import pandas as pd

from sae_core.estimates import SERIES, periods_in, where
from sae_core.release.core import Release
from sae_core.release.files import tables
from sae_core.release.files.drawing import Plot, render, sketch
from sae_core.review.decisions import ACTIONS
from sae_core.review.flags import KINDS


def report_html(*releases: Release) -> str:
    """The review of all the periods chosen, and the table of the newest, for each item."""
    releases = tuple(tables.titled(releases))
    stacked = partial(tables.stacked, releases)
    by_item = {release.item: release for release in releases}

    def series_of(cell: dict[str, Any], width: int, height: int) -> Plot | None:
        release = by_item[cell["item"]]
        series = where(release.history, **{key: cell[key] for key in SERIES})
        marked = cell["period"] if "flag" in cell else ""
        return sketch(series, not release.measure.may_be_negative, width, height, marked)

    flags, checks, cells = (stacked(attrgetter(name)) for name in ("flags", "checks", "cells"))
    to_look_at = flags[flags["needs_look"]].sort_values("rank", kind="stable")
    made = stacked(lambda one: one.decisions).groupby(["time", "action", "reviewer", "note"], sort=False)
    revisions = stacked(lambda one: pd.DataFrame(one.revisions))
    if len(revisions):
        revisions = revisions.sort_values("standard_errors", key=abs, ascending=False, kind="stable")
    return render(
        "report.html",
        releases,
        kinds=KINDS,
        actions=ACTIONS,
        series_of=series_of,
        periods=periods_in(cells),
        cells=cells,
        checks={grade: where(checks, grade=grade) for grade in ("fail", "warn", "pass", "skipped")},
        waiting=where(to_look_at, decision="open"),
        decided=(to_look_at["decision"] != "open").sum(),
        others=flags.loc[~flags["needs_look"], "flag"].value_counts(),
        decisions=made.head(1).assign(others=made.size().to_numpy() - 1)[::-1],
        edits=stacked(lambda one: one.edits),
        revisions=revisions,
        adjusted=stacked(lambda one: pd.DataFrame(tables.adjusted_revisions(one))),
        warnings=list(dict.fromkeys(warning for release in releases for warning in release.warnings)),
        latest=[table for release in releases for table in tables.latest(release)],
    )
