"""A user's GeoJSON file as shapes."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from sae_core.errors import InputError
from sae_core.explore.shapes import Shapes, name_key, oriented, polygons

_RESOLUTION = 1500
"""Detail finer than this share of the map is dropped: no screen would show it."""


def read_geojson(contents: bytes, names: Sequence[str], file_name: str = "The file") -> Shapes:
    """The polygons of a FeatureCollection, named by whichever property matches most of `names`."""
    try:
        features = json.loads(contents)["features"]
        areas = [(_labels(feature), rings) for feature in features if (rings := _rings(feature))]
    except (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError):
        raise InputError(
            f"{file_name} cannot be read as GeoJSON. It must be a FeatureCollection of polygons; "
            "convert a shapefile or TopoJSON first."
        ) from None
    if not areas:
        raise InputError(f"{file_name} holds no polygons, so there is nothing to colour.")

    wanted = {name_key(name) for name in names}
    keys: dict[str, set[str]] = {}
    for labels, _ in areas:
        for field, key in labels.items():
            keys.setdefault(field, set()).add(key)
    best = max(keys, key=lambda field: len(keys[field] & wanted), default=None)
    if best is None or not keys[best] & wanted:
        raise InputError(
            f"{file_name}: no property of its areas holds this run's names, such as “{names[0]}”. "
            f"Its properties are: {', '.join(list(keys)[:12]) or 'none'}."
        )

    outlines: dict[str, list[np.ndarray]] = {}
    for position, (labels, rings) in enumerate(areas):  # an area may come as several features
        outlines.setdefault(labels.get(best, f"unnamed {position}"), []).extend(rings)
    index = {key: position for position, key in enumerate(outlines)}
    return Shapes(_projected(list(outlines.values()), file_name), index, credit="Shapes: an uploaded file.")


def _labels(feature: dict[str, Any]) -> dict[str, str]:
    fields = {"id": feature.get("id")} | (feature.get("properties") or {})
    return {field: name_key(value) for field, value in fields.items() if isinstance(value, str | int)}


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
