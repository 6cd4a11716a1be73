"""Several data items in one table. The figures are made up."""

import numpy as np
import pandas as pd
import pytest

from sae_core.cli import main
from sae_core.errors import InputError
from sae_core.survey import load_survey, save_survey, select, stacked
from sae_core.survey.records import direct
from sae_core.survey.summary import coverage, describe, input_layout


@pytest.fixture
def parts(counties):
    hires = counties.assign(claims=0.1 + counties.index / 100)
    return {
        "hires": hires,
        "quits": counties.assign(estimate=counties["estimate"] / 2, se=counties["se"] / 2),
    }


@pytest.fixture
def long(parts):
    return pd.concat((table.assign(item=item) for item, table in parts.items()), ignore_index=True)


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.table.drop(columns="row"), other.table.drop(columns="row"))
    assert (one.predictors, one.omitted) == (other.predictors, other.omitted)


def test_each_item_reads_as_it_would_alone_with_its_own_predictors(read, parts, long, tmp_path):
    survey = read(long, covariates=["claims"])
    assert (survey.items, survey.table.columns[0], survey.warnings) == (["hires", "quits"], "item", ())
    assert_same(survey.of_item("hires"), read(parts["hires"], covariates=["claims"]))
    assert_same(survey.of_item("Quits"), read(parts["quits"]))
    assert_same(stacked({item: survey.of_item(item) for item in survey.items}), survey)
    assert_same(read(input_layout(survey), covariates=["claims"]), survey)
    save_survey(select(survey, items="quits"), tmp_path)
    assert (load_survey(tmp_path).items, load_survey(tmp_path).narrowed) == (["quits"], ("items",))
    assert describe(survey)["Overall"].count("% of the offset") == 2
    assert len(coverage(survey, "", "quits")) == 12


@pytest.mark.parametrize("form", ["{item}_{figure}", "{figure} of {item}", "{item} ({figure})"])
def test_columns_for_each_item_are_gathered(read, refusal, parts, long, form):
    wide = parts["hires"][["area", "n", "population"]].assign(population_se=40)
    for item, table in parts.items():
        figures = {
            form.format(item=item, figure=name): table[name] for name in ("se", "claims") if name in table
        }
        wide = wide.assign(**{item: table["estimate"]}, **figures)
    assert "(--gather item)" in refusal(wide)
    assert_same(read(wide, gather="item", covariates=["claims"]), read(long, covariates=["claims"]))


def test_a_column_of_another_name_is_offered_as_the_item(read, refusal, long):
    table = long.rename(columns={"item": "element"})
    assert "(--column item=element)" in refusal(table)
    assert read(table, columns={"item": "element"}).items == ["hires", "quits"]


def test_a_column_called_item_that_tells_no_rows_apart_is_ignored(read, counties):
    for item in ("hires", ["a", "b"] * 6):
        assert_same(read(counties.assign(item=item)), read(counties))


def test_items_share_the_offset(read, refusal, long):
    survey = read(long.assign(population=long["population"].where(long["item"] == "quits")))
    assert_same(survey, read(long))
    long.loc[12, "population"] = 50_000
    assert (
        'row 14: offset (column "population") is 50,000 for "quits", but 41,300 for "hires" in row 2'
        in refusal(long)
    )


def test_a_cell_that_one_item_lacks_is_imputed_on_the_shared_offset_or_omitted(read, long):
    table = pd.concat(
        [long.assign(year=2020), long.assign(year=2021, population=long["population"] + 9).drop(12)]
    )
    survey = read(table)
    assert survey.table.query("row == 0")[["item", "offset"]].to_numpy().tolist() == [["quits", 41309]]
    assert survey.warnings[0].startswith("t.csv, quits: Alder is absent from 2021")
    survey = read(table, absent="omit")
    assert [survey.of_item(item).omitted for item in survey.items] == [(), (("", "2021", "Alder"),)]


def test_a_message_names_the_item_unless_it_holds_for_several(read, refusal, long):
    half = 1.96 * long.pop("se")
    table = long.assign(lower=long["estimate"] - half, upper=long["estimate"] + half)
    assert [text[:24] for text in read(table).warnings] == ["t.csv: confidence limits"]
    table.loc[13, "n"] = -4
    assert "row 15 (Birchmoor, quits): n is -4" in refusal(table)


@pytest.fixture
def units():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"domain": list("ABC") * 20, "psu": np.arange(60) // 4, "weight": rng.integers(20, 90, 60)}
    )
    return table.assign(hires=rng.poisson(4, 60), quits=rng.poisson(2, 60))


def test_records_give_an_item_for_each_outcome_or_each_value_of_a_column(read, units):
    frame = pd.DataFrame(
        {"domain": list("ABC"), "offset": [900, 1000, 1200], "hires_claims": [0.1, 0.2, 0.4]}
    )
    table = direct(units, frame, columns={"outcome": ["hires", "quits"]}).table
    alone = direct(units, frame.iloc[:, :2], columns={"outcome": "quits"}).table
    pd.testing.assert_frame_equal(table.query("item == 'quits'")[list(alone)].reset_index(drop=True), alone)
    long = units.melt(["domain", "psu", "weight"], var_name="what", value_name="count")
    pd.testing.assert_frame_equal(direct(long, frame, columns={"item": "what"}).table, table)
    survey = read(table, covariates=["claims"])
    assert [len(survey.of_item(item).predictors) for item in survey.items] == [1, 0]
    with pytest.raises(InputError, match='no item "hire"'):
        direct(units, columns={"outcome": ["hires", "quits"]}, items="hire")


def test_an_item_with_fewer_answers_is_raised_to_the_shared_offset(read, units):
    units["quits"] = units["quits"].mask(units.index == 0)
    table = direct(units, columns={"outcome": ["hires", "quits"]}).table.query("domain == 'A'")
    answered = units[3::3]
    assert table["offset"].tolist() == [units["weight"][::3].sum()] * 2
    assert table["estimate"].iloc[1] / table["offset"].iloc[1] == pytest.approx(
        np.average(answered["quits"], weights=answered["weight"])
    )


def test_the_commands_choose_items(units, tmp_path, capsys):
    units.assign(layoffs=1).to_csv(tmp_path / "units.csv", index=False)
    outcomes = [f"--column=outcome={name}" for name in ("hires", "quits", "layoffs")]
    out = str(tmp_path / "d.csv")
    assert (
        main(["direct", str(tmp_path / "units.csv"), *outcomes, "--item=hires", "--item=quits", "--out", out])
        == 0
    )
    assert main(["validate", out, "--item", "quits"]) == 0
    assert "Items          1 (quits)" in capsys.readouterr().out
