import dataclasses

import numpy as np
import pandas as pd
import pytest

from sae_core.errors import InputError
from sae_core.study.designs import DESIGNS, establishments, get_design


def draw(name, seed=0, **changes):
    return dataclasses.replace(DESIGNS[name], **changes).draw(np.random.default_rng(seed)).table


def wide(table, column):
    return table[table["level"] == "domain"].pivot(index="step", columns="domain", values=column)


def effects(table):
    """The log rate that the predictor leaves unexplained, [month, domain]."""
    return np.log(
        wide(table, "truth") / wide(table, "offset") / wide(table, "predictor:synthetic_rate") ** 0.7
    )


@pytest.fixture(scope="module")
def paper():
    table = pd.concat([draw("paper", seed) for seed in range(12)], ignore_index=True)
    return table.assign(type=table["domain"].map(DESIGNS["paper"].domain_types()))


def test_the_paper_design_has_the_published_sample(paper):
    assert set(paper.query("level == 'nation'")["n"]) == {817}
    assert list(paper.query("level == 'region'")["n"][:4]) == [163, 163, 163, 328]
    sampled = paper[paper["estimate"].notna()]
    assert np.allclose(sampled.groupby("type")["n"].mean(), [31.7, 24.6, 16.4, 8.1, 1.5], rtol=0.1, atol=0.2)
    share = paper["estimate"].notna().groupby(paper["type"]).mean()
    assert np.allclose(share, [1, 1, 1, 0.999, 111.7 / 200], atol=[0, 0, 0, 0.02, 0.14])


def test_truth_adds_up_and_follows_the_predictor(paper):
    assert paper.groupby("level")["truth"].sum().nunique() == 1
    large = paper[paper["type"] <= 3]
    x, y = np.log(large["predictor:synthetic_rate"]), np.log(large["truth"] / large["offset"])
    slope, intercept = np.polyfit(x, y, 1)
    assert slope == pytest.approx(0.7, abs=0.08)
    assert np.var(y - slope * x - intercept) == pytest.approx(0.1, abs=0.025)


def test_a_seed_gives_one_replicate():
    pd.testing.assert_frame_equal(draw("rare", 3), draw("rare", 3))


def test_dials_change_the_sample_and_the_spread():
    design = DESIGNS["paper"].adjusted(sampling_rate=2, predictor_strength=8, overdispersion=0)
    table = design.draw(np.random.default_rng(0)).table
    assert table["n"].max() == pytest.approx(2 * 820, abs=4)
    assert effects(table).std(axis=None) < 0.07


def test_impossible_designs_are_refused_by_name():
    with pytest.raises(InputError, match=r"sampling rate is 0, but must be from 0\.1 to 20"):
        DESIGNS["paper"].adjusted(sampling_rate=0)
    with pytest.raises(InputError, match="population design has no overdispersion"):
        DESIGNS["population"].adjusted(overdispersion=1)
    with pytest.raises(InputError, match="needs unit records"):
        DESIGNS["population"].draw(np.random.default_rng(0))
    with pytest.raises(InputError, match=r"must be one of graduates, .* paper, rare"):
        get_design("papers")


def test_the_monthly_designs_differ_as_they_say():
    short = {"months": 7}
    steady = effects(draw("monthly", **short))
    assert steady.iloc[0].corr(steady.iloc[1]) > 0.8
    fresh = effects(draw("monthly-fresh-effects", **short))
    assert abs(fresh.iloc[0].corr(fresh.iloc[1])) < 0.4

    shock = (effects(draw("monthly-shock", shock_month=3, **short)) - steady).mean(axis=1)
    assert np.allclose(shock[:3], 0)
    assert np.allclose(shock[3:5], [-0.5, -0.45], atol=0.1)

    season = effects(draw("monthly-seasonal", **short)) - steady
    swing = season.iloc[6] - season.iloc[0]
    assert swing.mean() == pytest.approx(0.4, abs=0.13)
    assert swing.std() > 0.2


def test_units_stay_their_term_and_rotate_evenly():
    rng = np.random.default_rng(0)
    units = establishments.units_in_classes(rng, np.array([[240_000]]), np.array([5]), np.array([0]))
    panel = establishments.draw_panel(rng, units, np.array([0.001]), months=49, stay=24)
    changed = panel[1:] != panel[:-1]
    assert set(changed.sum(axis=1)) == {10}
    assert (changed[:24] == changed[24:]).all()


def test_a_census_reports_the_truth():
    rng = np.random.default_rng(0)
    units = establishments.units_in_classes(rng, np.array([[30], [20]]), np.array([50]), np.array([0, 0]))
    everyone_and_one_twice = np.r_[np.arange(50), 0][None]
    reported, truth = establishments.draw_counts(
        rng, units, everyone_and_one_twice, np.ones((1, 2)), np.ones(2), 0.5
    )
    assert list(units.total(reported[0, :50])) == list(truth[0])
    assert reported[0, 50] == reported[0, 0]
