"""Spatial effects: where neighbours come from, the prior that they give, and what a run does with them."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sae_core as sae
from sae_core.errors import InputError
from sae_core.models.plus import spatial
from sae_core.runs.plan import neighbour_warnings, plan_fits, with_neighbours
from sae_core.runs.settings import RunSettings, unused_options
from sae_core.survey.notation.geography import STATES
from sae_core.survey.shapes import us_neighbours, us_shapes
from tests.models.tables import AWKWARD, survey_of, table_of

CASES = Path(__file__).parent / "survey" / "side_files"
GRID = "Aldmoor Bexwick Corrin Dalby Eskham Fenwold Gorsey Hatherly Inchley Jessop Kirkmere Lunden".split()  # noqa: SIM905


def spatial_covariance(names, pairs):
    """That of an intrinsic autoregression, scaled to a typical variance of one, and of each part's mean."""
    joined = np.array([[(a, b) in pairs or (b, a) in pairs for b in names] for a in names], dtype=float)
    within = np.linalg.pinv(np.diag(joined.sum(axis=1)) - joined, 1e-10, hermitian=True)
    same_part = np.linalg.matrix_power(joined + np.eye(len(names)), len(names)) > 0
    return within / stats.gmean(np.diag(within)[joined.any(axis=1)]) + same_part / same_part.sum(axis=1)


def areas(*names):
    return survey_of(table_of([("domain", name, "", 50.0, 90.0, 9, 1000, 0.05) for name in names]), ())


def read(survey, source):
    return with_neighbours(RunSettings(), survey, source).neighbours


def lattice(side):
    names = [f"r{row:02}c{column:02}" for row in range(side) for column in range(side)]
    grid = np.reshape(names, (side, side))
    pairs = [np.column_stack([each[:-1].ravel(), each[1:].ravel()]) for each in (grid, grid.T)]
    return tuple(names), tuple(map(tuple, np.concatenate(pairs).tolist()))


def test_states_share_borders_but_not_corners():
    pairs = set(map(frozenset, us_neighbours(list(STATES["postal"]))))
    assert len(pairs) == 107
    assert {"UT", "CO"} in pairs
    assert {"UT", "NM"} not in pairs
    assert not {"AK", "HI"} & set().union(*pairs)


def test_former_counties_keep_their_neighbours():
    assert us_neighbours(["09003", "25013", "06037"]) == [("09003", "25013")]
    assert us_neighbours(["09110", "25013", "06037"]) == [("09110", "25013")]


def test_islands_and_areas_with_no_shape_are_named():
    survey = areas("Ohio", "Indiana", "Hawaii", "Atlantis")
    found = read(survey, "map")
    assert found.pairs == (("Indiana", "Ohio"),)
    shapeless, alone = neighbour_warnings(found, survey)
    assert 'no shape for "Atlantis"' in shapeless
    assert '"Atlantis" and "Hawaii"' in alone
    with pytest.raises(InputError, match="only the US states and counties"):
        read(areas("Bern", "Uri", "Zug"), "map")


def test_a_file_may_repeat_pairs_list_islands_and_use_codes():
    text = b"Domain,Neighbor\nohio,IN\nIndiana,39\nHawaii,\nOhio,Ohio\nOhio,Kentuky\n"
    found = read(areas("Ohio", "Indiana", "Hawaii", "Kentucky"), text)
    assert found.pairs == (("Indiana", "Ohio"),)
    assert '"Kentuky" (row 6). Did you mean "Kentucky"?' in found.warnings[-1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b"domain,weight\nBern,1\nUri,1\n", 'only "domain" and "weight". Give two columns'),
        (b"a,b,weight\nBern,Uri,far\n", 'row 2: a weight is "far"'),
        (b"3\nBern 2\nUri\n", 'row 3: "Bern" should have 2 neighbours, but has 1'),
        (b"0,1,0\n1,0,1\n0,1,0\n", "does not name its areas"),
        (b"domain,neighbour\n,Zug\nBern,Uri\n", "row 2: domain is blank"),
        (b"domain,neighbour\nBerne,Uri\n", 'no row joins.*Did you mean "Bern"'),
        (b"domain,neighbour\nBern,Bern\n", "no row joins two different domains"),
        ("nowhere.csv", "nowhere.csv"),
    ],
)
def test_bad_files_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(areas("Bern", "Uri", "Zug"), text)


@pytest.mark.parametrize(
    ("file", "numbered", "said"),
    [
        ("neighbours-zero-weights.csv", False, "the weights differ"),
        ("neighbours-other-headers.csv", False, ""),
        ("neighbours-matrix.csv", False, ""),
        ("neighbours.gal", True, ""),
        ("map-codes-and-row-ids.geojson", True, "“district_no”, and not by “id”"),
        ("map-codes-and-row-ids.geojson", False, "“label”."),
    ],
)
def test_each_form_of_a_grid_of_twelve_gives_its_seventeen_pairs(file, numbered, said):
    names = [str(number) for number in range(1, 13)] if numbered else GRID
    found = read(areas(*names), CASES / file)
    grid = np.reshape(names, (3, 4))
    expected = {
        frozenset(pair) for each in (grid, grid.T) for pair in zip(each[:-1].flat, each[1:].flat, strict=True)
    }
    assert set(map(frozenset, found.pairs)) == expected
    assert [said in warning for warning in found.warnings] == ([True] if said else [])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("0 4 layer CODE\n1 2 1\n2 3 1\n3 4 0\n", ""),
        ("4\n1 1\n2\n4 0\n\n2 2\n1 3\n3 1\n2\n", ""),
        ("1,2\n2,3\n", ""),
        ("1 2 1\n2 3 1\n3 4 0\n", "is taken as the weight"),
        ("i;j;w\n01;02;0,5\n2.0;3.0;0,5\n3;4;0\n", ""),
        (",from,to\n1,2,1\n2,3,2\n3,1,2\n", 'Not used: "column 1"'),
        (
            "a,b,touches,note\n1,2,TRUE,x\n2,3,TRUE,y\n3,4,FALSE,z\n1,4,FALSE,z\n2,4,FALSE,z\n",
            'Not used: "note"',
        ),
        (",3,2,1,4\n1,0,1,0,0\n2,1,0,1,0\n3,0,1,0,0\n4,0,0,0,0\n", ""),
        ('"1" "2" "3" "4"\n"1" 0 1 0 0\n"2" 1 0 1 0\n"3" 0 1 0 0\n"4" 0 0 0 0\n', ""),
        ("1,2,3,4\n,1,,\n1,0,1,0\n0,1,0,0\n0,0,0,0\n", ""),
        ("id,X1,X2,X3,X4\n1,0,1,0,0\n2,1,0,1,0\n3,0,1,0,0\n4,0,0,0,0\n", "in the order of the rows"),
    ],
)
def test_areas_with_numbers_for_names_in_any_form(text, said):
    found = read(areas("1", "2", "3", "4"), text.encode())
    assert found.pairs == (("1", "2"), ("2", "3"))
    assert said in found.warnings[-1] if said else not found.warnings


def test_the_states_shapes_as_geojson_give_the_maps_pairs():
    names = list(STATES["name"])
    shapes = us_shapes(names)
    features = [
        {
            "id": name,
            "geometry": {
                "type": "MultiPolygon",
                "coordinates": [[ring.tolist()] for ring in shapes.outlines[at]],
            },
        }
        for name, at in shapes.find(names).items()
    ]
    survey = areas(*names)
    assert read(survey, json.dumps({"features": features}).encode()).pairs == read(survey, "map").pairs


def test_counties_are_found_on_the_map_through_their_state():
    rows = [
        ("domain", f"{name} County", "Vermont", 50.0, 90.0, 9, 1000, 0.05) for name in ("Addison", "Rutland")
    ]
    assert read(survey_of(table_of(rows), ()), "map").pairs == (("Addison County", "Rutland County"),)


def test_a_later_run_finds_the_maps_neighbours_again_or_drops_them():
    earlier = with_neighbours(RunSettings(), areas("Ohio", "Indiana"), "map")
    later = areas("Ohio", "Indiana", "Illinois")
    assert len(with_neighbours(earlier, later, None).neighbours.pairs) == 2
    assert with_neighbours(earlier, later, "none").neighbours is None


def test_only_the_plus_models_take_neighbours():
    survey, plain = survey_of(table_of(AWKWARD)), RunSettings(("cs", "cs-plus"))
    settings = with_neighbours(plain, survey, b"domain,neighbour\nA1,B7 controlled\nB7 controlled,B1\n")
    before, after = ([fit.key for fit in plan_fits(survey, each)] for each in (plain, settings))
    assert before[0] == after[0]
    assert before[1] != after[1]
    assert unused_options(settings)[0].startswith("--neighbours is ignored by CS:")
    assert not unused_options(replace(settings, models=("cs-plus",)))


def test_knots_keep_most_of_the_autoregression(monkeypatch):
    monkeypatch.setattr(spatial, "KNOTS", 20)
    names, pairs = lattice(12)
    found = spatial.patterns.__wrapped__((*names, "island"), pairs)
    basis = found.reach @ found.at_knots
    covariance = basis @ basis.T
    assert found.at_knots.shape == (22, 22)
    assert np.allclose(covariance[-1], np.eye(145)[-1])
    assert (
        np.corrcoef(covariance[:-1, :-1].ravel(), spatial_covariance(names, set(pairs)).ravel())[0, 1] > 0.9
    )


def test_a_run_recovers_a_smooth_surface_better_with_its_neighbours(tmp_path):
    (names, pairs), rng = lattice(9), np.random.default_rng(0)
    row, column = np.divmod(np.arange(81), 9)
    truth = pd.Series(10 * np.sin(row / 2) + 10 * np.cos(column / 2), names)
    table = pd.DataFrame({"domain": names, "estimate": rng.normal(truth, 8), "se": 8.0, "n": 50})
    survey, given = (
        sae.read_survey(table, measure="mean"),
        pd.DataFrame(pairs, columns=["domain", "neighbour"]),
    )
    plain, run = (
        sae.fit(survey, neighbours=each, out=tmp_path / name, jobs=1, quiet=True)
        for name, each in (("plain", None), ("spatial", given))
    )
    before, after = (
        np.sqrt(np.mean((each.estimates.set_index("domain")["estimate"] - truth) ** 2))
        for each in (plain, run)
    )
    assert after < 0.85 * before
    assert run.fits["converged"].all()
    assert "tau_spatial" in set(run.parameters["parameter"]) - set(plain.parameters["parameter"])
    assert set(sae.open_run(run.path).settings.neighbours.pairs) == set(pairs)
    with pytest.raises(InputError, match="had other pairs"):
        sae.fit(survey, neighbours=given[1:], out=run.path, quiet=True)
