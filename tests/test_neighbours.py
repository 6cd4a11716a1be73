"""Spatial effects: where neighbours come from, the prior that they give, and what a run does with them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.errors import InputError
from sae_core.models.plus import spatial
from sae_core.runs.neighbours import neighbour_warnings, with_neighbours
from sae_core.runs.plan import plan_fits
from sae_core.runs.settings import RunSettings, unused_options
from sae_core.survey.columns.geography import STATES
from sae_core.survey.shapes import us_neighbours
from tests.models.tables import AWKWARD, survey_of, table_of
from tests.stan.reference_plus import spatial_covariance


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
        (b"domain,next\nBern,Uri\n", 'no column neighbour.*"next"'),
        (b"domain,neighbour\n,Zug\nBern,Uri\n", "row 2: domain is blank"),
        (b"domain,neighbour\nBerne,Uri\n", 'no row joins.*Did you mean "Bern"'),
        (b"domain,neighbour\nBern,Bern\n", "no row joins two different domains"),
        ("nowhere.csv", "nowhere.csv"),
    ],
)
def test_bad_files_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(areas("Bern", "Uri", "Zug"), text)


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
