"""A user's shapes: which area each one is, and which of them share a border."""

import json
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sae_core.errors import InputError
from sae_core.survey.shapes import Aliases, Shapes, box_of, matched, name_key, oriented, polygons

_RESOLUTION = 1500
"""Detail finer than this share of the map is dropped: no screen would show it."""
_ROW_NUMBER = re.compile(r"(ogc|o)?f?id|objectid\d*|gid|cartodbid|index|row(id|num|number)?|")
_SAME_POINT = 1e-4
"""Points that are nearer than this share of a typical area's width differ only by rounding."""
NAMES_IN = "sae_names_in"
"""A member of a FeatureCollection that says which property names its areas, where a user has chosen."""


def read_geojson(
    contents: bytes, names: Sequence[str], file_name: str = "The file", aliases: Aliases = ()
) -> Shapes:
    """The polygons of a FeatureCollection, named by whichever property matches `names` best."""
    areas = _named_areas(contents, names, file_name, aliases)
    index = {
        name_key(name): position for position, name in enumerate(areas.outlines) if isinstance(name, str)
    }
    credit = f"Shapes: an uploaded file, matched by its property “{areas.properties[0]}”."
    outlines = _projected(list(areas.outlines.values()), file_name)
    return Shapes(outlines, index, credit=credit, properties=areas.properties)


def geojson_neighbours(
    contents: bytes, names: Sequence[str], file_name: str, aliases: Aliases = ()
) -> tuple[list[tuple[str, str]], str]:
    """The pairs of these areas that share a stretch of border, and a sentence on how they were matched."""
    areas = _named_areas(contents, names, file_name, aliases)
    outlines = {name: rings for name, rings in areas.outlines.items() if isinstance(name, str)}
    said = f"{file_name}: the areas are matched by the property “{areas.properties[0]}”"
    if rivals := areas.properties[1:]:
        said += f", and not by “{'” or “'.join(rivals)}”, which would match them otherwise"
    found = list(outlines)
    return [(found[one], found[other]) for one, other in _bordering(list(outlines.values()))], f"{said}."


class _Areas(NamedTuple):
    outlines: dict[str | int, list[np.ndarray]]
    """Under the name that each stands for, or else under its position."""
    properties: list[str]


def _named_areas(contents: bytes, names: Sequence[str], file_name: str, aliases: Aliases) -> _Areas:
    try:
        collection = json.loads(contents)
        areas = [(_labels(each), rings) for each in collection["features"] if (rings := _rings(each))]
    except (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError):
        raise InputError(
            f"{file_name} cannot be read as GeoJSON. It must be a FeatureCollection of polygons; "
            "convert a shapefile or TopoJSON first."
        ) from None
    if not areas:
        raise InputError(f"{file_name} holds no polygons, so there is nothing to colour.")

    fields = list(dict.fromkeys(field for labels, _ in areas for field in labels))
    meant, merit = {}, dict[str, float]()
    for field in fields:
        texts = [labels.get(field, "") for labels, _ in areas]
        known = matched(texts, names, aliases)
        meant[field], merit[field] = [known.get(text) for text in texts], len(set(known.values()))
        # Row numbers match areas that have numbers for names, whatever their order.
        counts_rows = texts in ([str(first + row) for row in range(len(texts))] for first in (0, 1))
        if counts_rows and (texts[0] == "0" or _ROW_NUMBER.fullmatch(name_key(field))):
            merit[field] *= 0.75
    ranked = sorted(
        filter(merit.__getitem__, fields), key=lambda field: (-merit[field], -meant[field].count(None))
    )
    if not ranked:
        raise InputError(
            f"{file_name}: no property of its areas holds this run's names, such as “{names[0]}”. "
            f"Its properties are: {', '.join(fields[:12]) or 'none'}."
        )
    best = collection[NAMES_IN] if collection.get(NAMES_IN) in ranked else ranked[0]
    rivals = [
        field
        for field in ranked
        if merit[field] >= merit[ranked[0]] / 2
        and any(one and other and one != other for one, other in zip(meant[field], meant[best], strict=True))
    ]
    outlines: dict[str | int, list[np.ndarray]] = {}
    for position, (name, (_, rings)) in enumerate(zip(meant[best], areas, strict=True)):
        outlines.setdefault(name or position, []).extend(rings)  # an area may come as several features
    return _Areas(outlines, [best, *rivals])


def _bordering(outlines: Sequence[list[np.ndarray]]) -> list[tuple[int, int]]:
    """Two areas border where corners of either lie on the other's edges, and not all at one point."""
    from scipy.spatial import KDTree

    starts, ends = (
        np.concatenate([ring[part] for rings in outlines for ring in rings]) for part in np.s_[:-1, 1:]
    )
    area = np.repeat(np.arange(len(outlines)), [sum(len(ring) - 1 for ring in rings) for rings in outlines])
    near, steps = (
        _SAME_POINT * np.median([np.ptp(box_of(rings), axis=0).max() for rings in outlines]),
        ends - starts,
    )
    lengths = np.linalg.norm(steps, axis=1)
    close = KDTree(starts).query_ball_point(starts + steps / 2, lengths / 2 + near)
    edge, corner = np.repeat(np.arange(len(close)), list(map(len, close))), np.concatenate(close).astype(int)
    edge, corner = (each[(area[edge] != area[corner]) & (lengths[edge] > 0)] for each in (edge, corner))
    (x, y), (along_x, along_y) = (starts[corner] - starts[edge]).T, steps[edge].T
    on_edge = np.abs(x * along_y - y * along_x) <= near * lengths[edge]
    shared: dict[tuple[int, int], list[int]] = {}
    for one, other, at in np.column_stack([area[edge], area[corner], corner])[on_edge].tolist():
        shared.setdefault((min(one, other), max(one, other)), []).append(at)
    return [pair for pair, at in shared.items() if np.ptp(starts[at], axis=0).max() > 20 * near]


def _labels(feature: dict[str, Any]) -> dict[str, str]:
    fields = {"id": feature.get("id")} | (feature.get("properties") or {})
    return {
        field: str(value).removesuffix(".0")
        for field, value in fields.items()
        if isinstance(value, str | int | float)
    }


def _rings(feature: dict[str, Any]) -> list[np.ndarray]:
    geometry = feature["geometry"] or {}
    return [
        ring
        for part in geometry.get("geometries", [geometry])
        for polygon in polygons(part, "coordinates")
        for ring in oriented([_closed(points) for points in polygon])
    ]


def _closed(points: list[list[float]]) -> np.ndarray:
    ring = np.array([point[:2] for point in [*points, points[0]]], dtype=float)
    if ring.shape[1:] != (2,) or not np.isfinite(ring).all():
        raise ValueError("a position is not a pair of numbers")
    return ring


def _projected(outlines: list[list[np.ndarray]], file_name: str) -> list[list[np.ndarray]]:
    """Longitude and latitude go to a plane that is true at the middle latitude. Other units keep theirs."""
    x, y = np.concatenate([ring for rings in outlines for ring in rings]).T
    degrees = np.abs(x).max() <= 360 and np.abs(y).max() <= 90
    across_date_line = degrees and np.ptp(x % 360) < np.ptp(x) - 90
    squeeze = np.cos(np.radians((y.min() + y.max()) / 2)) if degrees else 1.0
    step = max(np.ptp(x % 360 if across_date_line else x) * squeeze, np.ptp(y)) / _RESOLUTION
    if not step > 0:
        raise InputError(f"{file_name}: all its positions are the same point.")

    def project(ring: np.ndarray) -> np.ndarray:
        east = ring[:, 0] % 360 if across_date_line else ring[:, 0]
        snapped = np.round(np.column_stack([east * squeeze, ring[:, 1]]) / step)
        moved = np.diff(snapped, axis=0).any(axis=1)
        moved[-1] = True
        return snapped[np.r_[True, moved]]

    return [[project(ring) for ring in rings] for rings in outlines]
