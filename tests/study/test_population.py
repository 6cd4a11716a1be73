import numpy as np
import pandas as pd
import pytest

from sae_core.errors import InputError
from sae_core.study.designs import DESIGNS
from sae_core.study.designs.supplied import read_population


def units():
    rng = np.random.default_rng(0)
    size = rng.integers(1, 300, 900)
    domain = rng.choice(["01", "02", "04", "05", "06"], 900, p=[0.5, 0.2, 0.2, 0.09, 0.01])
    return pd.DataFrame({"area": domain, "jobs": size, "count": rng.poisson(0.1 * size)})


def read(tmp_path, table):
    table.to_csv(tmp_path / "units.csv", index=False)
    return read_population(tmp_path / "units.csv", {"domain": ["area"], "size": ["jobs"]})[0]


def test_samples_vary_about_a_fixed_truth(tmp_path):
    design = DESIGNS["population"].with_records(read(tmp_path, units()))
    table = pd.concat(design.draw(np.random.default_rng(seed)).table for seed in range(10))
    truth = table.groupby("domain")["truth"].agg(["min", "max"])
    expected = units().groupby("area")["count"].sum().to_dict() | {"Nation": units()["count"].sum()}
    assert truth["min"].to_dict() == truth["max"].to_dict() == expected
    nation = table[table["level"] == "nation"]
    assert nation["n"].between(78, 82).all()
    assert nation["estimate"].nunique() == 10
    assert nation["estimate"].mean() == pytest.approx(expected["Nation"], rel=0.03)
    assert design.domain_types()[["01", "06"]].tolist() == [1, 5]


def test_counties_are_units_within_states(shared_data):
    records, findings = read_population(shared_data / "acs_county_poverty.csv")
    assert (len(records), records["domain"].nunique(), records["region"].nunique()) == (3_144, 51, 4)
    assert any("taken as the units" in note for note in findings.notes)
    survey = DESIGNS["population"].with_records(records).draw(np.random.default_rng(0))
    assert survey.simulated
    assert [predictor.name for predictor in survey.predictors] == ["synthetic_rate"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.drop(columns="count"), "no column was found for count"),
        (lambda table: table.assign(count=table["count"].mask(table.index == 3, -1)), "row 5.*count is -1"),
        (lambda table: table.assign(jobs=table["jobs"].mask(table.index == 0)), "row 2.*is blank"),
        (lambda table: table.assign(jobs=table["jobs"] * (table["area"] != "06")), "every unit of 06"),
        (lambda table: table.assign(region=np.where(table.index < 899, "N", "S")), "row 901.*another region"),
        (lambda table: table.assign(area="01"), "at least 3 domains"),
    ],
)
def test_bad_records_are_named(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, change(units()))
