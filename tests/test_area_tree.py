import numpy as np
import pandas as pd
import pytest

from sae_core.areas import AreaTree, with_totals
from sae_core.measures import Measure

BETWEEN = ("in:state", "in:region")
COUNTIES = pd.DataFrame(
    [
        ("a", "Ohio", "Midwest", 1.0, 10.0),
        ("b", "Ohio", "Midwest", 2.0, 30.0),
        ("c", "Iowa", "Midwest", 4.0, 10.0),
        ("d", "Utah", "West", 8.0, 20.0),
        ("e", "Guam", "", 16.0, 20.0),
        ("f", "", "", 32.0, 10.0),
    ],
    columns=["domain", *BETWEEN, "value", "offset"],
).assign(level="domain", region=lambda table: table["in:region"])


def test_every_level_adds_up_in_every_draw():
    table = with_totals(COUNTIES)
    draws = AreaTree.of(table).sums(np.outer([1, 2], table["value"]))
    expected = {"Guam": 16, "Iowa": 4, "Ohio": 3, "Utah": 8, "Midwest": 7, "West": 8, "Nation": 63}
    assert dict(zip(table["domain"][6:], draws[0, 6:], strict=True)) == expected
    np.testing.assert_array_equal(draws[1], 2 * draws[0])


def test_an_area_with_no_region_lies_directly_beneath_the_nation():
    table = with_totals(COUNTIES)
    tree = AreaTree.of(table)
    assert table["domain"][tree.children(tree.totals[-1])].tolist() == ["f", "Guam", "Midwest", "West"]
    assert table["domain"][tree.domains_in(tree.totals[-3])].tolist() == ["a", "b", "c"]


def test_means_are_weighted_by_offset():
    table = with_totals(COUNTIES)
    means = AreaTree.of(table).add_up(table["value"], Measure("mean"), table["offset"])
    assert means[table["domain"] == "Ohio"] == pytest.approx(1.75)
    assert means[-1] == pytest.approx(np.average(COUNTIES["value"], weights=COUNTIES["offset"]))


def test_periods_stay_apart_and_given_totals_are_kept():
    nation = pd.DataFrame(
        [
            {
                "level": "nation",
                "domain": "US",
                "in:state": "",
                "in:region": "",
                "period": "2020",
                "value": 60.0,
            }
        ]
    )
    table = with_totals(
        pd.concat([COUNTIES.assign(period="2020"), nation, COUNTIES[:2].assign(period="2021")])
    )
    nations = (table["level"] == "nation").to_numpy()
    assert table.loc[nations, "domain"].tolist() == ["US", "US"]
    assert table.loc[nations, "value"].fillna(0).tolist() == [60, 0]
    assert AreaTree.of(table).sums(table["value"])[nations].tolist() == [63, 3]


def test_a_table_without_its_regions_still_has_a_nation():
    table = with_totals(COUNTIES).query("level not in ['state', 'region']")
    assert AreaTree.of(table).parent.tolist() == [6] * 6 + [-1]
