"""index.html: the release for a reader, in one file that needs no network."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN, NATION
from sae_core.estimates import periods_in, where
from sae_core.release.core import Release
from sae_core.release.files import findings, method, tables
from sae_core.release.files.drawing import render
from sae_core.release.files.tables import LIMITS, Table
from sae_core.release.maps import shapes_of

MOST_DRAWN = 100_000
MOST_ROWS = 5_000
"""Cells for the map and series, and rows of tables. Together they keep the page under 10 MB."""
_MAP_SIZE = 2000


def index_html(releases: Sequence[Release], latest: Sequence[Table], coverage: str) -> str:
    """`latest` is the `tables.latest` of `tables.both_ways(releases)`."""
    sheets = [
        table._replace(rows=rows)
        for table in latest
        for _, rows in table.rows.groupby("industry", sort=False)
    ]
    leading = [one for one in sheets if one.release in tables.leading(releases)]
    fits = np.cumsum([len(one.rows) for one in sheets]) <= MOST_ROWS
    shown = [
        one if whole else one._replace(rows=one.rows[one.rows["level"] != DOMAIN].nsmallest(10, "depth"))
        for one, whole in zip(sheets, fits, strict=True)
    ]
    data = _data(tables.both_ways(releases))
    return render(
        "index.html", releases, findings=findings, latest=latest, leading=leading, coverage=coverage,
        meanings=[method.marks(one) for one in tables.both_ways(releases)],
        data=data, sheets=[one for one in shown if len(one.rows)], cut=int((~fits).sum()),
        map=_map(releases[0], [area["key"] for area in data["areas"] if area["small"]]),
    )  # fmt: skip


def _data(releases: Sequence[Release]) -> dict[str, Any]:
    """For the script: a flat list of each figure, area by area, for the newest periods that fit."""
    every = [(release, tables.published(release)) for release in releases]
    cells = pd.concat([table for _, table in every])
    areas = cells.drop_duplicates(["level", "domain"])
    sets = [(release, rows) for release, table in every for _, rows in table.groupby("industry", sort=False)]
    periods, room = periods_in(cells), max(MOST_DRAWN // len(areas), 1)
    kept = periods[-max(room // len(sets), 1) :]
    grid = areas[["level", "domain"]].merge(pd.DataFrame({"period": kept}), how="cross")

    def figures(release: Release, rows: pd.DataFrame) -> dict[str, Any]:
        found, scales = grid.merge(rows, how="left"), {}
        for scale, (heading, decimals) in tables.scales(release).items():
            values = (
                found[[f"rate_{name}" for name in LIMITS]] * 100 if scale == "rate" else found[list(LIMITS)]
            )
            values = values.round(decimals).astype(object).where(values.notna(), None)
            scales[scale] = {"heading": heading, "decimals": decimals, "values": values.T.to_numpy().tolist()}
        return {
            "subject": tables.subject(release, rows["industry"].iloc[0]),
            "seasons": tables.seasons(release),
            "scales": scales,
            "marks": found["mark"].fillna("").tolist(),
        }

    steps = dict(zip(cells["period"], cells["step"], strict=True))
    return {
        "periods": [tables.period_name(period) for period in kept],
        "ticks": [tables.period_name(period, short=True) for period in kept],
        "steps": [steps[period] for period in kept],
        "areas": [
            {"key": area.domain, "name": area.name, "code": area.code, "small": area.level == DOMAIN}
            for area in areas.itertuples()
        ],
        "top": bool(len(where(areas, level=NATION))),
        "sets": [figures(*one) for one in sets[:room]],
        "periods_left": len(periods) - len(kept),
        "sets_left": len(sets[room:]),
    }


def _map(release: Release, names: list[str]) -> dict[str, Any] | None:
    if (shapes := shapes_of(release.run)) is None:
        return None
    found = shapes.find(names)
    drawn = sorted(shapes.drawn_with(set(found.values())))
    points = np.concatenate([ring for at in drawn for ring in shapes.outlines[at]])
    low, high = (points.min(axis=0), points.max(axis=0)) if shapes.frame is None else shapes.frame
    factor = _MAP_SIZE / (high - low).max()

    def path(rings: Sequence[np.ndarray]) -> str:
        texts = []
        for ring in rings:
            placed = ((ring - (low[0], high[1])) * (factor, -factor)).round().astype(int)
            moves = np.diff(placed, axis=0)
            moves = " ".join(map(str, moves[moves.any(axis=1)].ravel())) or "0 0"
            texts.append(f"M{placed[0, 0]} {placed[0, 1]}l{moves}z")
        return "".join(texts)

    return {
        "size": ((high - low) * factor).round(),
        "areas": {name: path(shapes.outlines[at]) for name, at in found.items()},
        "around": path([ring for at in set(drawn) - set(found.values()) for ring in shapes.outlines[at]]),
        "borders": path(shapes.borders),
        "credit": shapes.credit,
        "missing": [name for name in names if name not in found],
    }
