import json

import numpy as np
import pandas as pd
import pytest

from sae_core.errors import InputError
from sae_core.survey.geojson import NAMES_IN, geojson_neighbours, read_geojson
from sae_core.survey.notation.geography import STATES
from sae_core.survey.shapes import us_shapes


def square(x, y, side=1):
    return [[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]]


def collection(**areas):
    features = [
        {"properties": {"kind": "area", "label": name}, "geometry": {"type": "Polygon", "coordinates": rings}}
        for name, rings in areas.items()
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


@pytest.mark.parametrize("column", ["name", "postal", "fips"])
def test_states_are_known_by_name_or_code_and_lie_the_right_way_up(column):
    names = list(STATES[column])
    shapes = us_shapes(names)
    middle = {
        postal: shapes.inner_points[shapes.find([name])[name]][0]
        for postal, name in zip(STATES["postal"], names, strict=True)
    }
    assert middle["ME"][0] > middle["OH"][0] > middle["OR"][0]
    assert middle["ND"][1] > middle["KS"][1] > middle["TX"][1]


def test_areas_that_are_merely_numbered_are_not_taken_for_states():
    assert us_shapes([str(number) for number in range(1, 51)]) is None


def test_a_city_is_not_the_county_of_the_same_name():
    names = [
        "Baltimore city, Maryland",
        "Baltimore County, MD",
        "Doña Ana County, New Mexico",
        "Carson City, Nevada",
    ]
    shapes = us_shapes(names)
    assert list(shapes.find(names).values()) == list(
        shapes.find(["24510", "24005", "35013", "32510"]).values()
    )


def test_real_county_names_match_the_shapes_of_their_codes(shared_data):
    counties = pd.read_csv(shared_data / "acs_county_poverty_as_found.csv", dtype=str)
    shapes = us_shapes(list(counties["NAME"]))
    by_name, by_code = shapes.find(counties["NAME"]), shapes.find(counties["GEOID"])
    assert len(by_name) == len(counties)
    assert list(by_name.values()) == list(by_code.values())


def test_geojson_is_matched_on_the_property_that_holds_the_names():
    shapes = read_geojson(collection(Zürich=[square(8, 47)], Bern=[square(7, 46)]), ["BERN", "zurich", "Uri"])
    assert shapes.find(["BERN", "zurich", "Uri"]) == {"BERN": 1, "zurich": 0}


def test_no_inner_point_falls_in_a_hole():
    shapes = read_geojson(collection(a=[square(0, 0, 3), square(1, 1)], b=[square(1, 1)]), ["a", "b"])
    hole = shapes.outlines[1][0]
    in_hole = [
        ((points > hole.min(axis=0)) & (points < hole.max(axis=0))).all(axis=1)
        for points in shapes.inner_points
    ]
    assert not in_hole[0].any()
    assert in_hole[1].mean() > 0.9


def test_areas_either_side_of_the_date_line_stay_together():
    shapes = read_geojson(collection(a=[square(178, 0)], b=[square(-179, 0)]), ["a", "b"])
    widths = [np.ptp(rings[0][:, 0]) for rings in shapes.outlines]
    assert widths == pytest.approx([375, 375], abs=1)


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        (b"domain,estimate", "cannot be read as GeoJSON"),
        (b"[1]", "cannot be read as GeoJSON"),
        (collection(a=[[[1], [2], [3]]]), "cannot be read as GeoJSON"),
        (collection(), "no polygons"),
        (collection(z=[square(0, 0)]), "Its properties are: kind, label"),
        (collection(a=[square(0, 0, 0)]), "the same point"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(contents, cause):
    with pytest.raises(InputError, match=f"^areas.json.*{cause}"):
        read_geojson(contents, ["a"], "areas.json")


def test_former_counties_are_drawn_only_in_place_of_the_areas_that_replaced_them():
    shapes = us_shapes(["Capitol Planning Region, Connecticut", "Hartford County, CT", "02063", "02261"])
    capitol, hartford, chugach, valdez = shapes.find(["09110", "09003", "02063", "02261"]).values()
    assert np.hypot(*(shapes.inner_points[capitol][0] - shapes.inner_points[hartford][0])) < 3
    assert len(today := shapes.drawn_with({capitol})) == 3144
    assert not {hartford, valdez} & today
    assert shapes.drawn_with({hartford}) & {capitol, hartford, chugach, valdez} == {hartford, chugach}


def test_areas_merge_into_larger_ones_without_their_shared_borders():
    grid = {f"{x}{y}": [square(1000 + x, y)] for x in range(4) for y in range(3)}
    holders = {name: "ring" for name in grid if name[0] < "3"} | {"11": "middle", "30": ""}
    shapes = read_geojson(collection(**grid), list(grid))
    merged, side = shapes.merged(holders), np.ptp(shapes.outlines[0][0][:, 0])
    assert merged.find(["ring", "middle", ""]) == {"ring": 0, "middle": 1}
    lengths = [sum(np.abs(np.diff(ring, axis=0)).sum() for ring in rings) for rings in merged.outlines]
    assert np.array(lengths) / side == pytest.approx([12 + 4, 4, 8])


@pytest.mark.parametrize("codes", [[3.0, 1.0, 2.0], ["3.0", "1.0", "2.0"], ["003", "001", "002"]])
@pytest.mark.parametrize(("rows", "first"), [("id", 0), ("OBJECTID", 1)])
def test_codes_are_preferred_to_row_numbers_unless_the_user_says_otherwise(codes, rows, first):
    file = json.loads(collection(**{name: [square(x, 0)] for x, name in enumerate("abc")}))
    for row, (feature, code) in enumerate(zip(file["features"], codes, strict=True)):
        feature["properties"] = {rows: first + row, "zone": 1, "code": code}
    shapes = read_geojson(json.dumps(file).encode(), ["1", "2"])
    assert shapes.find(["1", "2"]) == {"1": 1, "2": 2}
    assert (rows in shapes.properties) == (first == 1)  # Counted from 0, they happen to agree.
    assert "“code”" in shapes.credit
    chosen = read_geojson(json.dumps(file | {NAMES_IN: rows}).encode(), ["1", "2"])
    assert chosen.find(["1"]) == {"1": 1 - first}


def test_shapes_border_without_a_corner_in_common_but_not_at_a_corner_alone():
    file = collection(a=[square(0, 0, 3)], b=[square(3.00001, 1)], c=[square(3, 3)], d=[square(9, 9)])
    assert geojson_neighbours(file, list("abcd"), "f")[0] == [("a", "b")]


@pytest.mark.parametrize(("states", "moved"), [(("50", "33"), False), (("50", "56"), True)])
def test_a_map_of_two_states_is_filled_by_their_counties(states, moved):
    every = us_shapes(["50001"])
    names = [code for code in every.index if len(code) == 5 and code[:2] in states]
    shapes = every.framed(names)
    boxes = np.array(
        [np.ptp(np.concatenate(shapes.outlines[at]), axis=0) for at in shapes.find(names).values()]
    )
    assert len(boxes) == len(names)
    assert boxes.prod(axis=1).sum() > 0.3 * np.ptp(shapes.frame, axis=0).prod()
    assert ("side by side" in shapes.credit, len(shapes.outlines) == len(names)) == (moved, moved)
