import pandas as pd
import pytest


def table(names, header="domain", **more):
    sizes = [3000 + 777 * position**2 for position in range(len(names))]
    return pd.DataFrame({header: names, "estimate": 400, "se": 90, "offset": sizes, **more})


def test_names_and_codes_stay_as_written(read):
    names = ["NA", "007", "1e5", "null", "=1+1", "<b>x</b>"]
    assert read(table(names)).table["domain"].tolist() == names


def test_spellings_of_one_name_are_merged_with_a_warning(assert_clean, cells):
    cells.loc[2, "domain"], cells.loc[3, "region"] = "aval ", "NORTH."
    assert assert_clean(cells).warnings == (
        't.csv, row 2: "Aval" and "aval " were read as one domain, "Aval".',
        't.csv, row 3 (Brin, 2014-01): "North" and "NORTH." were read as one region, "North".',
    )


@pytest.mark.parametrize(
    ("header", "names", "regions"),
    [
        ("domain", ["Ohio", "new york", "Puerto Rico"], ["Midwest", "Northeast", ""]),
        ("domain", ["OH", "DC", "WA"], ["Midwest", "South", "West"]),
        ("fips", ["39", "1", "06"], ["Midwest", "South", "West"]),
        ("fips", ["01001", "6037", "39049"], ["Alabama", "California", "Ohio"]),
        ("domain", ["0500000US01001", "0500000US39049"], ["Alabama", "Ohio"]),
        ("domain", ["Lake County, Ohio", "Lake County, IN"], ["Ohio", "Indiana"]),
        ("domain", ["1", "2", "4"], [""] * 3),
        ("domain", [str(number) for number in range(1, 51)], [""] * 50),
        ("zip", ["01001", "01003", "01005", "01007", "01009"], [""] * 5),
        ("domain", ["Georgia", "Armenia", "Azerbaijan"], [""] * 3),
    ],
)
def test_us_areas_get_their_regions_and_others_do_not(read, header, names, regions):
    survey = read(table(names, header), columns={"domain": header})
    assert survey.table["region"].tolist() == regions
    assert survey.table["domain"].tolist() == names


def test_regions_given_or_declined_are_respected(read):
    states = ["Ohio", "Utah", "Iowa"]
    assert set(read(table(states, region="All of them")).table["region"]) == {"All of them"}
    assert set(read(table(states), columns={"region": None}).table["region"]) == {""}


def test_counties_of_one_name_are_told_apart_by_their_state(read, refusal):
    counties = table(["Lake", "Lake", "Knox", "Pike"], "county", state=["Ohio", "Utah", "Ohio", "Ohio"])
    assert "(--column domain=county --column domain=state)" in refusal(counties)
    survey = read(counties, columns={"domain": ["county", "state"]})
    assert survey.table.loc[1, ["domain", "region"]].tolist() == ["Lake, Utah", "Utah"]


def test_aggregates_are_matched_to_their_domains(read, refusal):
    rows = table(
        ["", "west", "A", "B"], level=["National", "Region", "", ""], region=["NA", "", "West", "West"]
    )
    found = read(rows.assign(offset=["", "", "700", "900"])).table
    assert found[["level", "domain", "region"]].to_numpy().tolist()[2:] == [
        ["region", "West", "West"],
        ["nation", "Nation", ""],
    ]
    assert 'level is "planet", but must be' in refusal(rows.replace("National", "planet"))
