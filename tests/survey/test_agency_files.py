"""Invented files with traits of agencies' real ones, each with other examples of its kind."""

import io
import re
import zipfile
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest

from sae_core.survey import load_survey, read_survey, save_survey, select
from sae_core.survey.findings import TableError

CASES = Path(__file__).parent / "cases"
PERCENT = {"measure": "share", "per": 100}
NO_CAR = {"estimate": "E_NOCAR", "offset": "E_HOMES"}
BY_YEAR = {"gather": "period", "where": "Sex=All"}
ADULTS = {"estimate": "Adults Uninsured Count", "offset": "Adults Insurance Universe"}


def case(name, **options):
    return read_survey(CASES / name, **options)


def problem(name, **options):
    with pytest.raises(TableError) as caught:
        case(name, **options)
    return str(caught.value)


def as_text(name):
    return pd.read_csv(CASES / name, dtype=str, keep_default_na=False)


def domains(survey):
    return survey.table[survey.table["level"] == "domain"]


@pytest.mark.parametrize(
    ("name", "options", "cells", "area", "estimate", "se"),
    [
        ("header-on-two-rows.xlsx", PERCENT, 12, "Aldmoor", 19.2, 1.25),
        ("parent-column.csv", PERCENT | {"totals": "use"}, 12, "Aldmoor", 11.6, 1.22),
        ("footnotes-in-names.csv", PERCENT | {"totals": "drop"}, 11, "Alabama", 19.5, 2.04),
        ("median-row.csv", PERCENT, 11, "AL", 13.7, 1.28),
        ("state-codes-in-thousands.csv", PERCENT, 16, "Delaware", 12.7, 1.17),
        ("state-codes-in-thousands.csv", PERCENT | {"columns": {"domain": "FIPS"}}, 16, "10000", 12.7, 1.17),
        ("margins-by-prefix.csv", {"columns": NO_CAR}, 12, "Aldmoor", 4137, 830),
        ("columns-by-year.csv", PERCENT | BY_YEAR, 36, "Aldmoor", 12.7, 1.73),
        ("figures-taken-for-measures.csv", {"columns": ADULTS, "totals": "use"}, 12, "Aldmoor", 12517, 1141),
        ("missing-in-words.csv", PERCENT, 12, "Bexwick", 15.1, 1.73),
        ("missing-as-nines.csv", {"missing": -999}, 12, "Aldmoor", 4137, 830),
        ("span-of-fiscal-years.csv", PERCENT, 12, "Aldmoor", 12.5, 1.89),
        ("half-years.csv", {}, 80, "Aldmoor", 625, 30),
        ("one-state-of-counties.csv", PERCENT | {"where": "State=Vermont"}, 14, "Addison County", 13.9, 1.94),
        ("windows-character.xpt", {}, 30, "A0", 2395, 479),
        ("windows-character.xpt", {"encoding": "latin-1"}, 30, "A0", 2395, 479),
    ],
)  # fmt: skip
def test_the_figures_are_those_of_the_file(name, options, cells, area, estimate, se):
    table = domains(case(name, **options))
    last = table[table["domain"] == area].iloc[-1]
    assert (len(table), last["estimate"]) == (cells, estimate)
    assert last["variance"] ** 0.5 == pytest.approx(se, rel=0.004)


@pytest.mark.parametrize(
    ("name", "options", "said"),
    [
        ("parent-column.csv", PERCENT, '"England" and "Midvale region" are totals'),
        ("footnotes-in-names.csv", PERCENT, '"US (all sources)" is a total'),
        ("columns-by-year.csv", {}, "(--gather period)"),
        ("no-errors-at-all.csv", {"measure": "mean"}, '"CILow" and "CIHigh" are empty in every row'),
        ("missing-as-nines.csv", {}, "(--missing -999)"),
        ("formulas-stored-as-zero.xlsx", {}, "C2, C3 and C4 were never calculated"),
        ("formulas-without-values.xlsx", {}, "C2, C3 and C4 were never calculated"),
        ("mistyped-quarter.csv", {}, 'row 12 (Kreis Calw): period (column "quarter") is "2023Q5"'),
    ],
)
def test_one_refusal_names_the_real_cause(name, options, said):
    (message,) = problem(name, **options).splitlines()
    assert said in message
    assert "--spread" not in message


def test_figures_side_by_side_are_asked_about_with_their_values():
    estimate, offset = problem("figures-taken-for-measures.csv").splitlines()
    assert '"Adults Uninsured Count", with 29738, 12517, 8612' in estimate
    assert '(--column "offset=Adults Insurance Universe")' in offset
    survey = case("figures-taken-for-measures.csv", columns=ADULTS, totals="use")
    assert survey.table.query("level == 'region'")["offset"].tolist() == [213300, 190500, 234200]
    assert survey.codes["Aldmoor"] == "61001"


@pytest.mark.parametrize("kept", ["Parent Code", "Parent Name"])
@pytest.mark.parametrize("header", ["Parent", "Lies within"])
def test_parents_are_found_by_name_or_code_under_any_header(read, kept, header):
    table = as_text("parent-column.csv").rename(columns={kept: header}).filter(regex="^(?!Parent )")
    assert set(read(table, totals="use", **PERCENT).table["region"]) == {"Midvale region"}


def test_a_city_that_names_its_region_is_not_a_total(read):
    table = as_text("state-codes-in-thousands.csv").drop(columns="FIPS")
    assert len(read(table.assign(seat=["Colorado"] * 8 + ["Iowa"] * 8), **PERCENT).table) == 16


def test_codes_that_really_nest_need_neither_sizes_nor_a_known_header(refusal):
    table = (
        as_text("figures-taken-for-measures.csv")
        .iloc[:, [1, 4, 5, 6]]
        .set_axis(["area", "mean", "lower", "upper"], axis=1)
    )
    assert '"61000", "62000" and "63000" are totals' in refusal(table, measure="mean")


@pytest.mark.parametrize("mark", ["*", " [note 2]", "²", " 1/", " (a)", "†‡"])
def test_footnote_marks_are_taken_off(read, counties, mark):
    marked = counties.assign(area=counties["area"].mask(counties.index % 3 == 0, counties["area"] + mark))
    assert read(marked).table["domain"].tolist() == counties["area"].tolist()


@pytest.mark.parametrize("form", ["Ward ({})", "Place{0} ({0})"])
def test_numbers_that_belong_to_the_names_stay(read, counties, form):
    names = [form.format(number) for number in range(1, 13)]
    assert read(counties.assign(area=names)).table["domain"].tolist() == names


@pytest.mark.parametrize(
    "name", ["All districts", "Total, all counties", "Wales", "Midvale (statewide)", "U.S.*"]
)
def test_a_whole_is_known_by_its_name_with_no_offsets(read, refusal, name):
    table = as_text("parent-column.csv").iloc[1:, 3:]
    assert "is a total" in refusal(table.replace("Midvale region", name), **PERCENT)
    assert len(read(table.replace("Midvale region", "All Saints"), **PERCENT).table) == 13


def test_a_larger_area_is_known_by_a_column_of_types(read):
    table = (
        as_text("parent-column.csv").iloc[:, 3:].assign(AreaType=["Country", "Region", *["District"] * 12])
    )
    assert len(read(table, totals="use", **PERCENT).table) == 12


def test_one_period_of_any_name_is_no_obstacle(read):
    survey = read(as_text("span-of-fiscal-years.csv").assign(Period="Winter 2019/20"), **PERCENT)
    assert (survey.periods, len(survey.table)) == ([""], 12)


def test_errors_that_are_missing_in_every_row_are_refused(refusal):
    table = as_text("span-of-fiscal-years.csv").assign(LowerCI="NA", UpperCI="NA")
    assert "are missing in every row, so there are no sampling errors" in refusal(table, **PERCENT)


def test_a_summary_row_is_left_out_or_if_it_has_an_error_asked_about(read, refusal):
    assert "row 13 (MD0): this row summarises" in case("median-row.csv", **PERCENT).warnings[-1]
    table = as_text("median-row.csv").drop(columns="description")
    table.iloc[-1] = ["State average", "13.7", "13", "14.4", "11"]
    assert '"State average" is a total' in refusal(table, **PERCENT)
    assert [len(read(table, totals=one, **PERCENT).table) for one in ("use", "drop", "domains")] == [
        11,
        11,
        12,
    ]


@pytest.mark.parametrize(
    ("estimate", "margin"),
    [("EP_NOCAR", "MP_NOCAR"), ("B08_E002", "B08_M002"), ("est_nocar", "moe_nocar"), ("nocar_e", "nocar_m")],
)
def test_margins_are_paired_by_their_affixes(read, estimate, margin):
    table = as_text("margins-by-prefix.csv").rename(columns={"E_NOCAR": estimate, "M_NOCAR": margin})
    columns = {"estimate": estimate, "offset": "E_HOMES"}
    assert read(table, columns=columns).columns["moe"] == margin
    assert "is named as moe" in read(table, columns=columns | {"se": margin}).warnings[0]


@pytest.mark.parametrize(
    ("form", "periods", "labels"),
    [
        ("{figure}_{period}", ["2019", "2020"], None),
        ("{figure}{period}", ["2019", "2020"], None),
        ("{period} {figure}", ["2019Q4", "2020Q1"], None),
        ("{figure} ({period})", ["Dec 2019", "Jan 2020"], ["2019-12", "2020-01"]),
        ("{period}: {figure}", ["2018/19", "2019/20"], ["2018-2019", "2019-2020"]),
        ("{figure} {period}", ["Nov", "Dec"], ["2019-11", "2019-12"]),
    ],
)
def test_columns_for_each_period_are_gathered(read, refusal, counties, form, periods, labels):
    table = counties[["area", "population"]].assign(**({"year": 2019} if periods[0] == "Nov" else {}))
    for times, period in enumerate(periods, start=1):
        for figure in ("estimate", "se"):
            table[form.format(figure=figure, period=period)] = times * counties[figure]
    assert "(--gather period)" in refusal(table)
    alder = read(table, gather="period").table.query("domain == 'Alder'")
    assert alder["period"].tolist() == (labels or periods)
    assert alder[["estimate", "offset", "row"]].to_numpy().tolist() == [[6728, 41300, 2], [13456, 41300, 2]]
    table.iloc[1, -1] = -4
    assert f"row 3 (Birchmoor, {(labels or periods)[1]}): se is -4" in refusal(table, gather="period")


def test_years_above_a_second_header_row_are_gathered(read):
    text = "Table 1\n,2021,,2022,\nArea,Mean,SE,Mean,SE\nAval,5.1,0.4,6.1,0.5\nBrin,4.2,0.3,4.9,0.6\n"
    table = read(text, gather="period", measure="mean").table
    assert table[["period", "estimate"]].to_numpy().tolist() == [
        ["2021", 5.1],
        ["2021", 4.2],
        ["2022", 6.1],
        ["2022", 4.9],
    ]


def test_repeated_names_belong_to_the_period_before_them(read):
    text = "Area,2021,SE,2022,SE\nAval,5.1,0.5,6.1,2\nBrin,4.2,1,4.9,3\n"
    assert read(text, gather="period", measure="mean").table["variance"].tolist() == [0.25, 1, 4, 9]


def test_periods_in_columns_and_measures_in_rows_are_advised_in_turn(read, refusal, counties):
    table = counties.melt("area", ["estimate", "se", "population"], "measure", "2019")
    table["2020"] = table["2019"]
    assert "(--gather period)" in refusal(table)
    assert "(--spread measure)" in refusal(table, gather="period")
    assert len(read(table, gather="period", spread="measure").table) == 24


def test_spreading_is_not_advised_where_it_finds_no_error(refusal):
    message = refusal(
        as_text("no-errors-at-all.csv").drop(columns=["CILow", "CIHigh", "RoundYear"]).head(24),
        measure="mean",
    )
    assert ("no column was found for variance" in message, "--spread" in message) == (True, False)


@pytest.mark.parametrize("mark", ["k.A.", "Sin dato", "-1", "-99.9", "9999"])
def test_a_publishers_own_mark_for_missing_is_asked_about_once(read, refusal, mark):
    table = (
        as_text("missing-as-nines.csv")
        .replace("-999", mark)
        .sort_values("county", key=lambda name: name != "Eskham")
    )
    (message,) = refusal(table).splitlines()
    assert re.search(rf'\(--missing "?{re.escape(mark)}"?\)', message)
    assert read(table, missing=mark).table["estimate"].isna().tolist() == [True] + [False] * 11


def test_a_median_that_is_only_a_bound_says_so(read, refusal):
    table = pd.DataFrame(
        {"area": list("ABC"), "median": ["61000", "250001", "48000"], "moe": ["900", "-333333333", "800"]}
    )
    assert (
        'row 3 (B): the margin "-333333333" means that the median, 250001, is only a bound'
        in read(table, measure="mean").warnings[0]
    )
    table.iloc[1, 1:] = ["250,000+", "***"]
    assert '"250,000+", which is only a bound' in refusal(table, measure="mean")
    assert read(table, measure="mean", missing="250,000+").warnings == ()


def test_one_count_above_its_offset_is_named():
    (warning,) = case("one-count-above-offset.csv").warnings
    assert "row 12 (Kreis Calw, 2023Q3): estimate is 49.02 times offset" in warning


def test_formulas_are_found_where_the_tags_have_a_prefix(refusal):
    out = io.BytesIO()
    with zipfile.ZipFile(CASES / "formulas-without-values.xlsx") as book, zipfile.ZipFile(out, "w") as copy:
        for name in book.namelist():
            xml = book.read(name)
            if name.endswith("sheet1.xml"):
                xml = re.sub(rb"<(/?)(?=\w+[ />])", rb"<\1x:", xml).replace(b' xmlns="', b' xmlns:x="')
            copy.writestr(name, xml)
    assert "C2, C3 and C4 were never calculated" in refusal(out.getvalue())


def test_a_sas_file_is_decoded_under_any_of_pythons_names(read):
    data = (CASES / "windows-character.xpt").read_bytes().replace(b"A0", b"\x80r")
    assert read(data, encoding="mac_roman").table["domain"][0] == "Är"


@pytest.mark.parametrize(
    ("write", "display", "day"), [("dta", "%tcCCYY-NN-DD", 86_400_000), ("xport", "WORDDATE18.", 1)]
)
def test_dates_with_a_display_format(tmp_path, write, display, day):
    assert case("stata-display-format.dta").periods == ["2018-04", "2018-05", "2018-06"]
    frame = pyreadstat.read_dta(CASES / "stata-display-format.dta", disable_datetime_conversion=True)[0]
    frame["period"] *= day
    getattr(pyreadstat, f"write_{write}")(frame, tmp_path / "t", variable_format={"period": display})
    assert read_survey(tmp_path / "t").periods == ["2018-04", "2018-05", "2018-06"]


def test_labels_and_codes_are_guessed_and_stored(read, counties, tmp_path):
    vermont = case("one-state-of-counties.csv", where="State=Vermont", **PERCENT)
    assert (vermont.labels, vermont.codes["Addison County"]) == ({"area": "county", "unit": "%"}, "50001")
    survey = case("figures-taken-for-measures.csv", columns=ADULTS, totals="use")
    assert survey.labels == {
        "indicator": "Adults uninsured",
        "size": "adults insurance universe",
        "area": "county",
    }
    save_survey(select(survey, predictors=[]), tmp_path)
    assert (load_survey(tmp_path).labels, load_survey(tmp_path).codes) == (survey.labels, survey.codes)
    assert read_survey("one-month").labels == {
        "indicator": "Job openings",
        "size": "employment",
        "area": "state",
        "top": "Nation",
    }
    assert "top" not in case("state-codes-in-thousands.csv", **PERCENT).labels
    wales = pd.concat([counties, counties.sum().to_frame().T.assign(area="Wales", level="nation")])
    assert read(wales).labels["top"] == "Wales"
