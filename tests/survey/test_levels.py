"""Counties in states in divisions in regions. The figures are made up."""

import pandas as pd
import pytest

from sae_core.survey import load_survey, read_survey, save_survey
from sae_core.survey.options import ReadOptions
from sae_core.survey.summary import describe, input_layout

LEVELS = ["state", "division", "region"]
PLACE = ["level", "domain", "in:state", "in:division", "in:region"]
STATES = {
    "Washington": ("Pacific", "West", ["King", "Pierce", "Clark"]),
    "Oregon": ("Pacific", "West", ["Washington", "Lane", "Linn"]),
    "Utah": ("Mountain", "West", ["Utah", "Davis", "Weber"]),
    "Idaho": ("Mountain", "West", ["Ada", "Canyon"]),
    "District of Columbia": ("South Atlantic", "South", ["District of Columbia"]),
    "Delaware": ("South Atlantic", "South", ["Kent", "Sussex"]),
}


@pytest.fixture
def counties():
    rows = [(county, state, *above) for state, (*above, names) in STATES.items() for county in names]
    table = pd.DataFrame(rows, columns=["county", *LEVELS])
    offset = 9000 + 1370 * table.index**2
    return table.assign(estimate=offset // 10 + 7, se=offset // 90, n=30 + table.index, offset=offset)


def total(counties, column, name, **labels):
    parts = counties[counties[column] == name] if column else counties
    figures = parts[["estimate", "n", "offset"]].sum()
    return {**dict.fromkeys(["county", *LEVELS], ""), **figures, "se": figures["estimate"] // 40, **labels}


def stacked(counties, *totals):
    return pd.concat([counties, pd.DataFrame(totals)], ignore_index=True)


def totals_of(survey):
    return survey.table.loc[survey.table["level"] != "domain", PLACE].to_numpy().tolist()


def test_levels_are_read_in_order_and_names_may_be_shared(read, counties):
    survey = read(counties, levels=["State", "division", "region"])
    assert survey.levels == ("domain", *LEVELS, "nation")
    rows = survey.table.set_index("domain")
    assert rows.loc["Washington", PLACE[2:]].tolist() == ["Oregon", "Pacific", "West"]
    assert (rows["level"] == "domain").all()
    assert not survey.warnings
    assert not any("not used" in note for note in survey.notes)
    assert describe(survey)["Level division"].startswith("3 (Pacific;")


def test_region_repeats_the_level_of_that_name_or_else_the_smallest(read, counties):
    assert read(counties, levels=LEVELS).table["region"].tolist() == counties["region"].tolist()
    assert read(counties, levels=LEVELS[:2]).table["region"].tolist() == counties["state"].tolist()


def test_marked_totals_of_every_level_are_placed(read, counties):
    table = stacked(
        counties.assign(level="county"),
        total(counties, "", "", level="nation", county="US"),
        total(counties, "region", "South", level="Region", county="Total", state="All", region="South"),
        total(counties, "division", "Pacific", level="division", division="Pacific"),
        total(counties, "state", "Washington", level="state", county="WA"),
        total(counties, "state", "District of Columbia", level="state", county="District of Columbia"),
    )
    survey = read(table, levels=LEVELS)
    assert totals_of(survey) == [
        ["state", "Washington", "Washington", "Pacific", "West"],
        ["state", "District of Columbia", "District of Columbia", "South Atlantic", "South"],
        ["division", "Pacific", "", "Pacific", "West"],
        ["region", "South", "", "", "South"],
        ["nation", "US", "", "", ""],
    ]
    assert not survey.warnings
    assert describe(survey)["Direct totals"] == "2 by state, 1 by division, 1 regional, 1 national"
    again = read(input_layout(survey), levels=LEVELS)
    pd.testing.assert_frame_equal(again.table.drop(columns="row"), survey.table.drop(columns="row"))


def test_unmarked_totals_are_never_counted_as_domains(read, refusal, counties):
    table = stacked(
        counties,
        total(counties, "state", "Oregon", county="Oregon", state="Oregon"),
        total(counties, "state", "District of Columbia", county="Total", state="District of Columbia"),
        total(counties, "state", "Idaho", state="Idaho", division="Mountain"),
        total(counties, "division", "Pacific", county="Pacific"),
        total(counties, "region", "West", county="Total", state="Total", division="Total", region="West"),
        total(counties, "", ""),
    )
    assert '"Idaho", "Pacific", "West" and "Nation" are totals' in refusal(table, levels=LEVELS)
    assert [row[:2] for row in totals_of(read(table, levels=LEVELS, totals="use"))] == [
        ["state", "Oregon"], ["state", "District of Columbia"], ["state", "Idaho"],
        ["division", "Pacific"], ["region", "West"], ["nation", "Nation"],
    ]  # fmt: skip
    assert len(read(table, levels=LEVELS, totals="drop").table) == len(counties)


def test_a_county_that_lost_its_name_is_not_taken_for_its_state(refusal, counties):
    counties.loc[1, "county"] = ""
    assert 'row 3: domain (column "county") is blank' in refusal(counties, levels=LEVELS, totals="use")


def test_a_total_far_from_its_domains_is_warned_of(read, counties):
    row = total(counties, "division", "Mountain", level="division", county="Mountain")
    survey = read(stacked(counties, row | {"offset": row["offset"] * 2}), levels=LEVELS)
    assert "(Mountain): the offset is" in survey.warnings[0]


@pytest.mark.parametrize(
    ("row", "column", "value", "message"),
    [
        (4, "division", "Mountain", 'row 6 (Lane): division is "Mountain", but "Pacific" in row 5. The '
         'levels do not nest: state "Oregon" would lie in both.'),
        (9, "region", "South", 'division "Mountain" would lie in both'),
    ],
)  # fmt: skip
def test_levels_that_do_not_nest_are_refused_by_place(refusal, counties, row, column, value, message):
    counties.loc[row, column] = value
    assert message in refusal(counties, levels=LEVELS)


def test_levels_must_nest_across_industries(refusal, counties):
    moved = counties.assign(industry="B", state=counties["state"].mask(counties.index == 0, "Oregon"))
    table = pd.concat([counties.assign(industry="A"), moved])
    assert '(King, B): state is "Oregon", but "Washington" in row 2' in refusal(table, levels=LEVELS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": ["division", "state"]}, "from the smallest up, with state before division"),
        ({"levels": ["state", "divison"]}, 'no column "divison" for a level. Did you mean "division"?'),
        ({"levels": "nation"}, 'a level cannot be called "nation"'),
        ({"levels": "county", "columns": {"domain": "county"}}, "as both domain and a level"),
        ({"levels": "blank"}, 'column "blank" is blank for every domain'),
    ],
)
def test_columns_that_cannot_be_levels_are_refused(refusal, counties, options, message):
    assert message in refusal(counties.assign(nation="US", blank=""), **options)


def test_totals_of_no_known_area_or_level_are_refused(refusal, counties):
    row = total(counties, "state", "Utah", level="state", county="Utha")
    table = stacked(counties.assign(level="county"), row)
    assert 'state "Utha" has no domains. Did you mean "Utah"?' in refusal(table, levels=LEVELS)
    assert 'level is "state", but must be domain, division or nation' in refusal(table, levels="division")


def test_blanks_are_filled_and_an_area_may_skip_a_level(read, counties):
    counties.loc[0, ["division", "region"]] = ""
    counties.loc[counties["state"] == "Idaho", "division"] = ""
    survey = read(counties, levels=LEVELS)
    rows = survey.table.set_index("domain")[PLACE[2:]]
    assert rows.loc["King"].tolist() == ["Washington", "Pacific", "West"]
    assert rows.loc["Ada"].tolist() == ["Idaho", "", "West"]
    said = " ".join(survey.warnings)
    assert 'taken to be "Pacific", as in other rows of "Washington"' in said
    assert said.count('state "Idaho" has no division') == 1


def test_an_absent_cell_is_imputed_in_its_areas(read, counties):
    table = pd.concat([counties.assign(year=year) for year in (2021, 2022, 2023)], ignore_index=True)
    added = read(table.drop(index=len(counties)), levels=LEVELS).table.query("row == 0")
    assert added[PLACE].to_numpy().tolist() == [["domain", "King", "Washington", "Pacific", "West"]]


def test_levels_may_come_from_a_joined_table(counties):
    lookup = counties[["state", "division"]].drop_duplicates()
    survey = read_survey(counties.drop(columns=LEVELS[1:]), join=lookup, levels=LEVELS[:2])
    assert survey.table["in:division"].tolist() == counties["division"].tolist()


def test_levels_survive_a_mapping_and_storage(read, counties, tmp_path):
    (tmp_path / "m.json").write_text(ReadOptions(levels=LEVELS).to_json())
    save_survey(read(counties, mapping=tmp_path / "m.json"), tmp_path)
    assert load_survey(tmp_path).levels == ("domain", *LEVELS, "nation")
