"""methods.html: the methods annex, written from the run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from sae_core.areas import DOMAIN
from sae_core.estimates import periods_in, where
from sae_core.models.registry import get_model
from sae_core.release.core import Release
from sae_core.release.files import tables
from sae_core.release.files.drawing import MOST_DOTS, render, scatter
from sae_core.review import adequacy

MOVES = 0.5
"""In standard errors."""


class Refits(NamedTuple):
    """The masked tables of `release.refits`, or why there is none."""

    fay_herriot: pd.DataFrame | str
    sensitivity: pd.DataFrame | str


def methods_html(
    releases: Sequence[Release],
    refits: Refits,
    coverage: str,
    evaluation: tuple[str, pd.DataFrame] | None,
) -> str:
    run = releases[0].run
    constants = run.record.get("constants", {}).get(releases[0].model)
    if constants is None and run.packed:
        constants = get_model(releases[0].model).constants(run.settings.options)
    parts = [_part(release, refits) for release in releases]
    return render(
        "methods.html",
        releases,
        parts=parts,
        constants=constants,
        coverage=coverage,
        evaluation=evaluation,
        most_dots=MOST_DOTS,
    )


def fitted(release: Release) -> tuple[pd.DataFrame, list[tuple[str, str, float, pd.DataFrame]]]:
    """The cells that were fitted; and each industry's latest period, variance explained and parameters."""
    run, words = release.run, release.words
    fits = where(run.fits, model=release.model, state="done")
    if release.item not in run.layout.fitted:
        fits = fits[:0]
    # A total is no fit, and is described by its parts.
    every = replace(release, industries=None) if run.total_industry in (release.industries or ()) else release
    cells = where(every.history, industry=list(fits["industry"]), period=release.periods)
    cells, industries = cells[cells["status"].notna()], []
    for industry, own in cells.groupby("industry", sort=False):
        period = periods_in(own)[-1]
        table = where(run.parameters, model=release.model, industry=industry)
        table = table[(table["period"] == period) | table["period"].str.contains(":")]
        in_fit = own if get_model(release.model).joint else where(own, period=period)
        table = adequacy.interpreted(table, in_fit, run.survey, words)
        industries.append((industry, period, adequacy.explained(own, run.survey), table))
    return cells, industries


def _part(release: Release, refits: Refits) -> dict[str, Any]:
    (cells, industries), item = fitted(release), {"item": release.item} if release.item else {}
    panels = adequacy.panels(cells, release.run.survey, release.words)
    part = {
        "release": release,
        "areas": where(cells, level=DOMAIN),
        "periods": periods_in(cells),
        "fits": where(
            release.run.fits, model=release.model, state="done", industry=list(cells["industry"].unique())
        ),
        "industries": industries,
        "plots": [(panel, scatter(panel)) for panel in panels],
        "compared": refits.fay_herriot,
        "variants": refits.sensitivity,
    }
    if not isinstance(table := refits.fay_herriot, str):
        part["compared"] = tables.named(release, where(table, level=DOMAIN, **item))
    if not isinstance(table := refits.sensitivity, str):
        table = where(table, **item)
        sizes = table["moved_in_se"].abs()
        by_variant = sizes.groupby(table["variant"], sort=False)
        part["variants"] = by_variant.agg(["count", "median", "max", lambda size: (size > MOVES).sum()])
        moved = table[sizes > MOVES].sort_values("moved_in_se", key=abs, ascending=False)
        part["moved"] = tables.named(release, moved)
    return part
