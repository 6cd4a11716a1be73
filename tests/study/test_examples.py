import json

import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import statecrime

from sae_core.survey.files.sources import example_path, example_table
from tools.examples import jolts
from tools.examples.__main__ import CALIBRATION, ITEMS_CALIBRATION
from tools.examples.calibration import INDUSTRIES, calibrate, calibrate_items


@pytest.fixture(scope="module")
def shipped():
    return pd.read_csv(example_path("jolts"))


@pytest.mark.slow
def test_the_files_are_what_their_generator_makes():
    table = jolts.simulate(json.loads(CALIBRATION.read_bytes()))
    items = jolts.simulate_items(json.loads(ITEMS_CALIBRATION.read_bytes()))
    for name, made in (("jolts", table), ("jolts-items", items), ("one-month", jolts.one_month(table))):
        stored = pd.read_csv(example_path(name), dtype=dict(made.dtypes)).fillna({"region": ""})
        pd.testing.assert_frame_equal(stored, made.reset_index(drop=True), rtol=1e-9)


def test_the_calibration_is_what_the_published_series_give(shared_data):
    assert calibrate(shared_data) == json.loads(CALIBRATION.read_bytes())
    assert calibrate_items(shared_data) == json.loads(ITEMS_CALIBRATION.read_bytes())


def test_true_national_openings_follow_the_published_ones(shipped, shared_data):
    published = pd.read_csv(shared_data / "jolts_published.csv.gz")
    published = published.query("area == 'United States' and item == 'Job openings'")
    both = shipped.query("level == 'nation'").merge(published, on=["industry", "period"])
    years = both.groupby(["industry", both["period"].str[:4]])[["truth", "level_thousands"]].mean()
    assert len(years) == 20
    assert np.allclose(years["truth"], 1_000 * years["level_thousands"], rtol=0.15)


def test_jolts_has_every_area_month_and_industry(shipped):
    assert tuple(shipped["industry"].unique()) == INDUSTRIES
    counts = shipped.groupby(["industry", "period"])["level"].value_counts().unstack()
    assert len(counts) == 4 * 60
    assert (counts[["domain", "region", "nation"]] == [51, 4, 1]).all(axis=None)
    totals = shipped.groupby(["industry", "period", "level"])[["truth", "n", "offset"]].sum()
    assert (totals.groupby(["industry", "period"]).nunique() == 1).all(axis=None)


def test_jolts_has_the_two_kinds_of_series_that_the_paper_shows(shipped):
    series = shipped.set_index(["industry", "domain"]).sort_index()
    thin, thick = series.loc["Mining and logging", "Wyoming"], series.loc["Mining and logging", "Texas"]
    assert thin["n"].mean() == pytest.approx(4.5, abs=0.3)
    assert thin["estimate"].isna().sum() >= 3
    assert thick["n"].mean() == pytest.approx(53, abs=2)
    assert thick["estimate"].notna().all()


def test_the_poverty_example_is_a_sample_of_the_published_rates():
    table = example_table("poverty").set_index("domain")
    assert table["offset"].sum() == 308_745_538  # the published count of the 2010 census
    assert table["truth"].to_dict() == statecrime.load_pandas().data["poverty"].to_dict()
    assert table["n"].sum() == 3000
    # Chi-squared on 51 degrees of freedom, whichever sample this version of NumPy draws.
    variance = table["truth"] * (100 - table["truth"]) / table["n"]
    assert 20 < ((table["estimate"] - table["truth"]) ** 2 / variance).sum() < 105
    large = table["n"] > 100
    np.testing.assert_allclose(
        table["se"][large].astype(float), variance[large].astype(float) ** 0.5, rtol=0.35
    )
