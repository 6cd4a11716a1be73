"""Outlines of areas in the plane, the names that they answer to, and the US states and counties."""

import json
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from sae_core.paths import DATA_DIR
from sae_core.survey.notation.geography import STATES
from sae_core.survey.types import Survey

US_CREDIT = "Shapes: US Census Bureau, us-atlas."
_ATLAS, _OLDER_ATLAS = "counties-2023.json", "counties-2017.json"
_GRID_COLUMNS = 90
_COUNTY_KINDS = (
    "",
    "Planning Region",
    "County",
    "Parish",
    "Borough",
    "Census Area",
    "Municipality",
    "City and Borough",
)
_STATES_WITH_INDEPENDENT_CITIES = ("24", "29", "32", "51")
_FIRST_CITY_CODE = "510"
_DISTRICT_OF_COLUMBIA = "11001"

Aliases = Sequence[Mapping[str, str]]
"""Other ways to name some areas, each from an area's name to its other name."""


@dataclass(frozen=True, eq=False)
class Shapes:
    """Areas, each a list of closed rings of (x, y) points. Holes run against the ring around them."""

    outlines: Sequence[list[np.ndarray]]
    index: dict[str, int]
    """From each `name_key` that an area answers to, to its position."""
    borders: Sequence[np.ndarray] = ()
    """Lines drawn over the areas, such as states' over counties."""
    credit: str = ""
    redrawn: Sequence[tuple[set[int], set[int]]] = ()
    """The positions of former areas, and of those that now cover the same ground."""
    properties: Sequence[str] = ()
    """For a user's file, the property that names the areas, and then any that would match them otherwise."""
    frame: np.ndarray | None = None
    """The lower left and upper right corners of the map, where it is not to show every shape."""

    def find(self, names: Iterable[str]) -> dict[str, int]:
        """The position of each name that has a shape. A shape goes to the first name that asks for it."""
        taken: dict[int, str] = {}
        for name in names:
            if (position := self.index.get(name_key(name))) is not None:
                taken.setdefault(position, name)
        return {name: position for position, name in taken.items()}

    def drawn_with(self, wanted: set[int]) -> set[int]:
        """The positions that make a whole map with these: former areas only where they are asked for."""
        covered = (new if old & wanted else old for old, new in self.redrawn)
        return set(range(len(self.outlines))).difference(*covered) | wanted

    def merged(self, holders: Mapping[str, str]) -> "Shapes":
        """Larger areas, from the name of the one that holds each of these. All others make a last shape."""
        found = self.find(holders)
        members: dict[str, list[int]] = {}
        for name, position in found.items():
            if holders[name]:
                members.setdefault(holders[name], []).append(position)
        others = self.drawn_with(set(found.values())).difference(*members.values())
        groups = [*members.values(), *[sorted(others)] * bool(others)]
        outlines = [[ring for position in group for ring in self.outlines[position]] for group in groups]
        index = {name_key(name): position for position, name in enumerate(members)}
        merged = [_dissolved(rings) or rings for rings in outlines]
        return Shapes(merged, index, credit=self.credit, properties=self.properties)

    def framed(self, names: Iterable[str]) -> "Shapes":
        """The part of the map that holds these areas. Groups that lie far apart are moved together."""
        found = self.find(names)
        boxes = np.array([box_of(rings) for rings in self.outlines])
        own = boxes[list(found.values())]
        if not found or _extent(own).prod() > _extent(boxes).prod() / 2:
            return self
        moves = np.column_stack([_closing_gaps(own[:, :, axis], _extent(own).max()) for axis in (0, 1)])
        packed = own + moves[:, None]
        index = {name_key(name): position for position, name in enumerate(found)}
        outlines, borders, credit = [self.outlines[at] for at in found.values()], self.borders, self.credit
        # Single areas that are scattered over a country are better known by their places in it.
        if _extent(packed).max() < _extent(own).max() / 2 and len(own) >= 5 * len(np.unique(moves, axis=0)):
            outlines = [[ring + move for ring in rings] for rings, move in zip(outlines, moves, strict=True)]
            own, borders, credit = packed, (), f"Distant groups of areas are drawn side by side. {credit}"
            around: Iterable[int] = ()
        else:
            around = sorted(self.drawn_with(set(found.values())) - set(found.values()))
        margin = 0.03 * _extent(own).max()
        frame = np.array([own[:, 0].min(axis=0) - margin, own[:, 1].max(axis=0) + margin])
        in_frame = ((boxes[:, 0] < frame[1]) & (boxes[:, 1] > frame[0])).all(axis=1)
        outlines += [self.outlines[position] for position in around if in_frame[position]]
        return Shapes(outlines, index, borders, credit, properties=self.properties, frame=frame)

    @cached_property
    def inner_points(self) -> list[np.ndarray]:
        """For each area, a point near its middle and then a grid of points inside it."""
        frame = (
            box_of([ring for rings in self.outlines for ring in rings]) if self.frame is None else self.frame
        )
        spacing = np.ptp(frame, axis=0).max() / _GRID_COLUMNS
        return [_inner_points(rings, spacing) for rings in self.outlines]


@lru_cache(maxsize=2**16)
def name_key(name: object) -> str:
    """A name without case, accents, spaces or punctuation. The code 12.0 is 12."""
    text = re.sub(r"^(\d+)\.0+$", r"\1", str(name).strip())
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", text).casefold())


def other_names(survey: Survey) -> Aliases:
    """Each domain's code, where the table has one; and its name with its region, as in Kent, Delaware."""
    areas = survey.table.drop_duplicates("domain")
    in_regions = {
        name: f"{name}, {region}" for name, region in areas[["domain", "region"]].to_numpy() if region
    }
    return [survey.codes, in_regions]


def matched(written: Iterable[str], names: Sequence[str], aliases: Aliases = ()) -> dict[str, str]:
    """The name that each text stands for: the one that it is most like, unless it is as like two."""
    spellings = [{name: name for name in names}, *aliases]
    texts, found = set(written) - {""}, dict[str, str]()
    for key in (str, name_key, lambda text: re.sub(r"^0+(?=\d+$)", "", name_key(text))):
        for spelling in spellings:
            meant: dict[str, list[str]] = {}
            for name in filter(spelling.__contains__, names):
                meant.setdefault(key(spelling[name]), []).append(name)
            found |= {text: meant[key(text)][0] for text in texts if len(meant.get(key(text), ())) == 1}
            texts -= found.keys()
    # A US state or county answers to its codes too, though not where numbers are all there is to go by.
    if texts and not all(map(str.isdigit, [*names, *texts])) and (shapes := us_shapes(names, aliases)):
        at = {position: name for name, position in shapes.find(names).items()}
        found |= {text: at[place] for text in texts if (place := shapes.index.get(name_key(text), -1)) in at}
    return found


def us_shapes(names: Sequence[str], aliases: Aliases = ()) -> Shapes | None:
    """The US states or counties, if that is what most of these names, or their aliases, are."""
    for spelling in ({}, *filter(None, aliases)):
        texts = [spelling.get(name, name) for name in names]
        # Areas merely numbered from 1 would pass for many states' FIPS codes, so codes must nearly all match.
        needed = 0.95 if all(text.isdigit() for text in texts) else 0.5
        for load in (_us_states, _us_counties):
            if len(found := load().find(texts)) > needed * len(names):
                more = {
                    name_key(name): found[text]
                    for name, text in zip(names, texts, strict=True)
                    if text in found
                }
                return replace(load(), index=load().index | more) if spelling else load()
    return None


def us_neighbours(names: Sequence[str], aliases: Aliases = ()) -> list[tuple[str, str]] | None:
    """The pairs of these US states or counties whose outlines share an arc. None if they are neither."""
    if (shapes := us_shapes(names, aliases)) is None:
        return None
    named = {position: name for name, position in shapes.find(names).items()}
    layer = "states" if shapes.outlines is _us_states().outlines else "counties"
    (current, pairs), (_, older_pairs) = (_atlas_borders(file, layer) for file in (_ATLAS, _OLDER_ATLAS))
    pairs |= {pair for pair in older_pairs if not current.issuperset(pair)}
    positions = ([shapes.index[code] for code in pair] for pair in sorted(pairs))
    return [(named[one], named[other]) for one, other in positions if one in named and other in named]


def oriented(polygon: Sequence[np.ndarray]) -> list[np.ndarray]:
    """A polygon's rings, the first anticlockwise and its holes clockwise."""
    return [ring if (_area(ring) > 0) == (i == 0) else ring[::-1] for i, ring in enumerate(polygon)]


def polygons(geometry: dict[str, Any], member: str) -> list[Any]:
    """The polygons of a Polygon or MultiPolygon, held under `member`. Other geometries have none."""
    if geometry.get("type") == "Polygon":
        return [geometry[member]]
    return geometry[member] if geometry.get("type") == "MultiPolygon" else []


@cache
def _us_states() -> Shapes:
    states = _atlas_areas(_ATLAS, "states")
    postal = dict(zip(STATES["fips"], STATES["postal"], strict=True))
    index = {
        name_key(alias): position
        for position, (fips, name, _) in enumerate(states)
        for alias in (name, fips, postal[fips], f"0400000US{fips}")
    }
    return Shapes([rings for *_, rings in states], index, credit=US_CREDIT)


@cache
def _us_counties() -> Shapes:
    current, older = _atlas_areas(_ATLAS, "counties"), _atlas_areas(_OLDER_ATLAS, "counties")
    current_codes, older_codes = ({fips for fips, *_ in areas} for areas in (current, older))
    counties = current + [area for area in older if area[0] not in current_codes]
    redrawn: dict[str, tuple[set[int], set[int]]] = {}
    states = {row.fips: (name_key(row.name), name_key(row.postal)) for row in STATES.itertuples()}
    county_kinds = [name_key(kind) for kind in _COUNTY_KINDS]
    index: dict[str, int] = {}
    for position, (fips, name, _) in enumerate(counties):
        if (fips in current_codes) != (fips in older_codes):
            redrawn.setdefault(fips[:2], (set(), set()))[fips in current_codes].add(position)
        city = fips[:2] in _STATES_WITH_INDEPENDENT_CITIES and fips[2:] >= _FIRST_CITY_CODE
        key = name_key(name)
        kinds = ["" if key.endswith("city") else "city"] if city else county_kinds
        names = [key + kind + state for kind in kinds for state in states[fips[:2]]]
        names += [key] * (fips == _DISTRICT_OF_COLUMBIA)
        index |= dict.fromkeys([fips, fips.lstrip("0"), f"0500000us{fips}", *names], position)
    borders = [ring for rings in _us_states().outlines for ring in rings]
    return Shapes([rings for *_, rings in counties], index, borders, US_CREDIT, list(redrawn.values()))


def _atlas_areas(file: str, layer: str) -> list[tuple[str, str, list[np.ndarray]]]:
    """The code, name and rings of each area. TopoJSON stores a shared border once, as steps on a grid."""
    atlas = json.loads((DATA_DIR / "shapes" / file).read_bytes())
    scale = np.array(atlas["transform"]["scale"]) * (1, -1)  # the file's y runs down the screen

    @cache
    def arc(number: int) -> np.ndarray:
        return arc(~number)[::-1] if number < 0 else np.cumsum(atlas["arcs"][number], axis=0) * scale

    def ring(numbers: list[int]) -> np.ndarray:
        return np.concatenate([arc(numbers[0])[:1], *(arc(number)[1:] for number in numbers)])

    return [
        (
            area["id"],
            area["properties"]["name"],
            [each for polygon in polygons(area, "arcs") for each in oriented([ring(r) for r in polygon])],
        )
        for area in atlas["objects"][layer]["geometries"]
    ]


def _atlas_borders(file: str, layer: str) -> tuple[set[str], set[tuple[str, str]]]:
    """The codes of the areas, and the pairs of them that have an arc in common."""
    areas = json.loads((DATA_DIR / "shapes" / file).read_bytes())["objects"][layer]["geometries"]
    sides: dict[int, set[str]] = {}
    for area in areas:
        for number in (number for polygon in polygons(area, "arcs") for ring in polygon for number in ring):
            sides.setdefault(max(number, ~number), set()).add(area["id"])
    pairs = {pair for codes in sides.values() for pair in combinations(sorted(codes), 2)}
    return {area["id"] for area in areas}, pairs


def _dissolved(rings: list[np.ndarray]) -> list[np.ndarray]:
    """The outline of areas together. Neighbours run along their border in opposite ways, so it cancels."""
    onward: dict[tuple[float, ...], list[tuple[float, ...]]] = {}
    for ring in rings:
        for start, end in pairwise(map(tuple, ring.tolist())):
            if start in onward.get(end, ()):
                onward[end].remove(start)
            elif start != end:
                onward.setdefault(start, []).append(end)
    outline = []
    for first, ends in onward.items():
        while ends:
            path = [first, ends.pop()]
            while path[-1] != first:
                path.append(onward[path[-1]].pop())
            outline.append(np.array(path))
    return outline


def box_of(rings: Sequence[np.ndarray]) -> np.ndarray:
    points = np.concatenate(rings)
    return np.array([points.min(axis=0), points.max(axis=0)])


def _extent(boxes: np.ndarray) -> np.ndarray:
    return np.ptp(boxes.reshape(-1, 2), axis=0)


def _closing_gaps(spans: np.ndarray, size: float) -> np.ndarray:
    """How far to move each span along its axis, so that no stretch between them is long and empty."""
    order = np.argsort(spans[:, 0])
    gaps = spans[order[1:], 0] - np.maximum.accumulate(spans[order[:-1], 1])
    return -np.r_[0, np.cumsum(np.maximum(gaps - size / 100, 0))][np.argsort(order)]


def _area(ring: np.ndarray) -> float:
    return float(ring[:-1, 0] @ ring[1:, 1] - ring[1:, 0] @ ring[:-1, 1]) / 2


def _inner_points(rings: list[np.ndarray], spacing: float) -> np.ndarray:
    starts = np.concatenate([ring[:-1] for ring in rings])
    ends = np.concatenate([ring[1:] for ring in rings])

    def spans(y: float) -> np.ndarray:
        crossing = (starts[:, 1] > y) != (ends[:, 1] > y)
        (x0, y0), (x1, y1) = starts[crossing].T, ends[crossing].T
        return np.sort(x0 + (y - y0) * (x1 - x0) / (y1 - y0)).reshape(-1, 2)

    def grid(low: float, high: float) -> np.ndarray:
        return np.arange(np.ceil(low / spacing), high / spacing) * spacing

    largest = max(rings, key=_area)
    middle = (largest[:, 1].min() + largest[:, 1].max()) / 2
    widest = max(spans(middle), key=np.ptp, default=largest[:, 0])
    rows = grid(starts[:, 1].min(), starts[:, 1].max())
    return np.array(
        [(widest.mean(), middle), *((x, y) for y in rows for span in spans(y) for x in grid(*span))]
    )
