import io

import numpy as np
import pandas as pd
import pytest

from sae_core.errors import InputError
from sae_core.survey import read_survey, records

STATES = ["Ohio", "Iowa", "Utah", "Idaho"]
WEIGHTS = {"small": 40.5, "large": 4.0}


@pytest.fixture
def units():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"state": np.repeat(STATES, 12), "stratum": list(WEIGHTS) * 24})
    size = rng.poisson(np.where(table["stratum"] == "small", 9, 300)) + 1
    return table.assign(wgt=table["stratum"].map(WEIGHTS), emp=size, openings=rng.poisson(0.2 * size))


@pytest.fixture
def frame(units):
    covered = (units["wgt"] * units["emp"]).groupby(units["state"]).sum()
    return pd.DataFrame({"state": STATES, "employment": covered[STATES].to_numpy(), "synthetic_rate": 0.25})


def direct(units, frame, variance=None, **csv):
    files = []
    for name, table in {"units.csv": units, "frame.csv": frame}.items():
        files.append(io.BytesIO(table.to_csv(index=False, **csv).encode()))
        files[-1].name = name
    return records.direct(*files, variance=variance).table


@pytest.mark.parametrize("variance", ["paper", "taylor"])
def test_every_level_agrees_with_samplics(units, frame, variance):
    """The ratios and standard errors of samplics 0.6.0, on each area's records alone."""
    theirs = {
        "Ohio": (0.1929572212, 0.01337173944),
        "West": (0.2075207851, 0.01316079163),
        "Nation": (0.2023435521, 0.008696226443),
    }
    # Linearisation counts the whole stratum's units, so it has the same figures only for the nation.
    areas = list(theirs) if variance == "paper" else ["Nation"]
    ours = direct(units, frame, variance).set_index("domain")
    for area in areas:
        ratio, error = theirs[area]
        assert ours["estimate"][area] == pytest.approx(ours["offset"][area] * ratio)
        assert ours["variance"][area] == pytest.approx((ours["offset"][area] * error) ** 2)


def test_messy_records_give_the_same_table_which_is_ready_to_fit(units, frame):
    table = direct(units, frame)
    pd.testing.assert_frame_equal(direct(units.replace("Ohio", "OHIO "), frame, sep=";", decimal=","), table)
    assert read_survey(table).table["level"].tolist() == ["domain"] * 4 + ["region"] * 2 + ["nation"]


def test_stratum_sizes_may_be_columns_or_rows(units, frame):
    sizes = {stratum: 2 * 6 * weight for stratum, weight in WEIGHTS.items()}
    wide = direct(units, frame.assign(**{f"units_{stratum}": size for stratum, size in sizes.items()}))
    long = direct(
        units, pd.concat(frame.assign(stratum=stratum, units=size) for stratum, size in sizes.items())
    )
    pd.testing.assert_frame_equal(wide, long)
    np.testing.assert_allclose(wide["variance"], 4 * direct(units, frame, "paper")["variance"])


def test_problems_in_both_files_are_reported_together(units, frame):
    units.loc[0, "wgt"], units.loc[1, "state"], frame.loc[2, "employment"] = -2, "Oz", -1
    with pytest.raises(InputError) as caught:
        direct(units, frame)
    assert str(caught.value).splitlines() == [
        'units.csv, row 2 (Ohio): weight (column "wgt") is -2.0, but must be zero or more.',
        'units.csv, row 3 (Oz): the frame has no row for the domain "Oz". Add to the frame, or leave these '
        "records out (--where COLUMN!=VALUE).",
        'frame.csv, row 4 (Utah): offset (column "employment") is -1.0, but must be above zero.',
    ]


def test_an_offset_for_each_stratum_is_not_taken_for_the_domains(units, frame):
    long = pd.concat([frame.assign(stratum="small"), frame.assign(stratum="large", employment=5)])
    with pytest.raises(InputError, match="the same in each of its strata"):
        direct(units, long)


def test_the_papers_formula_holds_where_the_frame_counts_the_units(units, frame):
    counted = frame.assign(units_small=500, units_large=30)
    ohio = units[units["state"] == "Ohio"]
    rate = (ohio["wgt"] @ ohio["openings"]) / (ohio["wgt"] @ ohio["emp"])
    spread = (ohio["openings"] - rate * ohio["emp"]).groupby(ohio["stratum"]).var()
    table = direct(units, counted)
    assert table["variance"][0] == pytest.approx((500**2 * spread["small"] + 30**2 * spread["large"]) / 6)
    percent = records.direct(units, counted, per=100).table
    np.testing.assert_allclose(percent["variance"], table["variance"] * (100 / table["offset"]) ** 2)
    pd.testing.assert_frame_equal(direct(units, counted, "taylor"), direct(units, frame))


def test_the_papers_formula_gives_way_to_clusters_and_warns_of_unequal_weights(units, frame):
    counted = frame.assign(units_small=500, units_large=30)
    clustered = units.assign(psu=units.index // 4)
    pd.testing.assert_frame_equal(direct(clustered, counted), direct(clustered, frame))
    unequal = units.assign(wgt=units["wgt"] * (0.2 + 0.8 * (units.index % 3)))
    assert "(--variance taylor)" in records.direct(unequal, counted).warnings[0]


def test_the_scale_of_the_weights_does_not_matter_where_they_stand_in_for_counts(units, frame):
    partly = frame.assign(units_large=30)
    pd.testing.assert_frame_equal(
        direct(units.assign(wgt=units["wgt"] / 1000), partly), direct(units, partly)
    )
