"""--where, --spread and --join, on invented tables laid out as agencies and programs lay them out."""

import json

import pandas as pd
import pytest

from sae_core.cli import main
from sae_core.survey.files.sources import load_table
from sae_core.survey.options import ReadOptions
from sae_core.survey.reader import read_with_answers

Z90, Z95 = 1.644854, 1.959964
FIPS = [f"39{number:03}" for number in range(1, 24, 2)]


def answered(table, **answers):
    raw = load_table(table.to_csv(index=False).encode(), ReadOptions(), "t.csv")
    return read_with_answers(raw, ReadOptions(), (), answers)


def canadian(counties, measures, **dimensions):
    return pd.concat(
        pd.DataFrame(
            {"REF_DATE": 2021, "GEO": counties["area"], **dimensions, "Characteristics": name, "UOM": unit,
             "UOM_ID": 200 + number, "SCALAR_FACTOR": scalar, "SCALAR_ID": number,
             "VECTOR": [f"v{number}{row}" for row in counties.index],
             "COORDINATE": counties.index + number / 10,
             "VALUE": values, "STATUS": ["E"] + [""] * 11, "DECIMALS": number}
        )
        for number, (name, unit, scalar, values) in enumerate(measures)
    )  # fmt: skip


def test_where_keeps_and_leaves_out(read, refusal, counties):
    table = pd.concat(
        [counties.assign(sex=sex, year=year) for sex in ("Total", "Men") for year in (2020, 2021)]
    )
    assert "(--where sex=Total)" in refusal(table)
    assert len(read(table, where=["SEX=total", "year!=2020.0"]).table) == 12
    assert read(table, where={"sex": "Men", "area": ["Alder", "Dunlow"]}).table["domain"].nunique() == 2
    assert 'never "Totl". Did you mean "Total"?' in refusal(table, where="sex=Totl")
    assert 'no column "sexx"' in refusal(table, where="sexx=Total")
    assert "must be COLUMN=VALUE" in refusal(table, where="Total")
    assert answered(table).options.where == ("sex=Total",)


def test_tidycensus_long_and_wide(assert_counties, counties):
    labels = pd.DataFrame({"GEOID": FIPS, "NAME": counties["area"] + " County, Ohio"})
    poor = {"estimate": counties["estimate"], "moe": Z90 * counties["se"]}
    long = pd.concat(
        [
            labels.assign(variable="B17001_001", estimate=counties["population"]),
            labels.assign(variable="B17001_002", **poor),
        ]
    )
    assert_counties(long, spread="variable")
    assert_counties(labels.assign(variable="poor", **poor, summary_est=counties["population"], summary_moe=9))
    assert_counties(
        labels.assign(popE=counties["population"], popM=9, poorE=poor["estimate"], poorM=poor["moe"])
    )


def test_statistics_canada_with_a_unit_for_each_measure(assert_counties, refusal, counties):
    measures = [
        ("Estimate", "Persons", "thousands", counties["estimate"] / 1000),
        ("Standard error of estimate", "Persons", "units ", counties["se"]),
        ("Population", "Persons", "thousands", counties["population"] / 1000),
    ]
    table = pd.concat(canadian(counties, measures, Sex=sex) for sex in ("Males", "Both sexes"))
    assert "(--spread Characteristics)" in refusal(table)
    assert '(--where "Sex=Both sexes")' in refusal(table, spread="Characteristics")
    assert_counties(table, spread="Characteristics", where="Sex=Both sexes")
    assert answered(table).outcome.table["estimate"][0] == pytest.approx(6728)


def test_statistics_canada_with_limits_for_a_number_and_a_percentage(assert_counties, counties):
    measures = [
        (
            f"{limit}{name.lower() if limit else name}",
            unit,
            "units",
            scale * (counties["estimate"] + z * counties["se"]),
        )
        for name, unit, scale in (
            ("Number of persons", "Number", 1),
            ("Percent", "Percent", 100 / counties["population"]),
        )
        for limit, z in (
            ("", 0),
            ("Low 95% confidence interval, ", -Z95),
            ("High 95% confidence interval, ", Z95),
        )
    ]
    options = {"spread": "Characteristics", "join": counties[["area", "population"]]}
    assert_counties(canadian(counties, measures), **options)
    assert_counties(canadian(counties, measures), measure="share", per=100, **options)


def test_eurostat_and_two_columns_of_measures(assert_counties, counties):
    rows = [
        ("Poor", "Estimate", "estimate"),
        ("Poor", "Standard error", "se"),
        ("Population", "Estimate", "population"),
    ]
    table = pd.concat(
        pd.DataFrame(
            {"DATAFLOW": "ESTAT:X(1.0)", "freq": "A", "unit": "THS_PER", "indic": item, "stat": kind,
             "geo": counties["area"], "TIME_PERIOD": 2022, "OBS_VALUE": counties[column] / 1000,
             "OBS_FLAG": "u"}
        )
        for item, kind, column in rows
    )  # fmt: skip
    assert_counties(table, spread=["indic", "stat"])


def test_a_join_matches_codes_however_they_are_written(assert_counties, counties):
    rows = [
        [f"{y}", f"{Z90 * se}", "39", code[2:], f"{name} County, Ohio"]
        for (name, y, se, *_), code in zip(counties.to_numpy(), FIPS, strict=True)
    ]
    api = json.dumps([["B17001_002E", "B17001_002M", "state", "county", "NAME"], *rows])
    sizes = pd.DataFrame(
        {"GEO_ID": [f"0500000US{code}" for code in FIPS], "POPESTIMATE2023": counties["population"]}
    )
    european = pd.DataFrame({"fips": FIPS, "income": 1000.5 + counties.index}).to_csv(
        sep=";", decimal=",", index=False
    )
    survey = assert_counties(api, join=[sizes[::-1], european.encode()], covariates=["income"])
    assert survey.table["predictor:income"][1] == 1001.5


def test_yearly_sizes_serve_the_months_of_their_year(read, counties):
    months = pd.concat(
        counties.drop(columns="population").assign(month=month) for month in ("2020-12", "2021-01")
    )
    sizes = pd.concat(
        counties[["area"]].assign(year=year, pop=counties["population"] + year) for year in (2019, 2020, 2021)
    )
    assert read(months, join=sizes).table.query("domain == 'Alder'")["offset"].tolist() == [43320, 43321]


def test_every_unmatched_area_is_named(read, refusal, counties):
    table, sizes = counties.drop(columns="population"), counties[["area", "population"]]
    message = refusal(table, join=sizes[10:])
    assert message.count("t.csv") == 1
    assert all(f'"{name}"' in message for name in counties["area"][:10])
    assert '"Larkfield"' in read(table[:-1], join=sizes).warnings[0]
    assert "no area of joined table 1 matches" in refusal(table, join=sizes.assign(area=FIPS))
    by_year = pd.concat([sizes.assign(year=2020), sizes.assign(year=2021)])
    assert 'differ in "year"' in refusal(table, join=by_year)
    assert len(read(table, join=by_year, where="year=2021").table) == 12
    assert len(read(table, join=sizes.assign(kind=["urban", "rural"] * 6), where="kind=urban").table) == 6


def test_a_mapping_holds_the_new_options(counties, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    counties.assign(estimate=12.5, se=2).melt("area", ["estimate", "se"]).to_csv("t.csv", index=False)
    counties[["area", "population"]].to_csv("sizes.csv", index=False)
    options = "--spread variable --join sizes.csv --where area!=Alder --measure share --per 100 --absent omit"
    assert main(["validate", "t.csv", *options.split(), "--save-mapping", "m.json"]) == 0
    monkeypatch.chdir(tmp_path.parent)
    arguments = ["--mapping", str(tmp_path / "m.json"), "--out", str(tmp_path / "out.csv")]
    assert main(["validate", str(tmp_path / "t.csv"), *arguments]) == 0
    assert (tmp_path / "out.csv").read_text().splitlines()[1] == "domain,Birchmoor,,12.5,4,136400,share,100.0"


def test_a_joined_table_keeps_its_unit_to_itself(assert_counties, counties):
    sizes = canadian(counties, [("Population", "Persons", "thousands", counties["population"] / 1000)])
    assert_counties(counties.drop(columns="population"), join=sizes, columns={"offset": "VALUE"})
