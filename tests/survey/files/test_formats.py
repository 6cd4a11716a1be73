import csv
import datetime
import gzip
import io
import json
import zipfile

import openpyxl
import pandas as pd
import pyreadstat
import pytest

from sae_core.survey.files import limits


def workbook(edit=None, **sheets):
    file = io.BytesIO()
    with pd.ExcelWriter(file, engine="openpyxl") as writer:
        for name, table in sheets.items():
            table.to_excel(writer, sheet_name=name, index=False)
        if edit:
            edit(writer.book.worksheets[-1])
    return file.getvalue()


def archive(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in members.items():
            packed.writestr(name, content)
    return file.getvalue()


def test_a_workbook_is_read_from_the_sheet_with_the_table(assert_clean, typed):
    dated = typed.assign(period=pd.to_datetime(typed["period"]))
    survey = assert_clean(workbook(About=pd.DataFrame({"Notes": ["Provisional"]}), Data=dated))
    assert survey.notes[0] == 'Read sheet "Data", of "About" and "Data".'
    assert survey.warnings == ()


def test_a_choice_between_sheets_is_pointed_out(read, assert_clean, refusal, typed):
    book = workbook(Old=typed.assign(n=7), New=typed)
    assert 'also a table on "New"' in read(book).warnings[0]
    assert_clean(book, sheet="new")
    assert 'Did you mean "New"?' in refusal(book, sheet="News")


def test_stored_numbers_are_not_subject_to_the_decimal_mark_of_typed_ones(read, typed):
    typed = typed.astype({"se": object})
    typed.loc[2, "se"], typed.loc[3, "se"] = 310.125, "2.100,25"
    assert read(workbook(Data=typed)).table["variance"][:2].tolist() == [310.125**2, 2100.25**2]


def test_errors_and_uncalculated_formulas_do_not_pass_for_blanks(assert_clean, refusal, typed):
    def edited(cell, value):
        return workbook(lambda sheet: sheet.__setitem__(cell, value), Data=typed)

    assert 'row 2 (Aval, 2014-01): estimate is "#REF!"' in refusal(edited("D2", "#REF!"))
    assert "the formulas in D3 were never calculated" in refusal(edited("D3", "=1+1"))
    assert "the formulas in A3 were never calculated" in refusal(edited("A3", "=A2"))
    assert_clean(edited("K3", "=1+1"))


def test_a_merged_label_belongs_to_each_of_its_rows(assert_clean, typed):
    assert_clean(workbook(lambda sheet: sheet.merge_cells("C2:C5"), Data=typed))


def test_parquet(assert_clean, typed):
    assert_clean(typed.to_parquet(index=False))


def test_stata_with_its_months_and_value_labels(assert_clean, typed):
    file = io.BytesIO()
    coded = typed.assign(period=pd.to_datetime(typed["period"]), domain=typed["domain"].astype("category"))
    coded.to_stata(file, write_index=False, convert_dates={"period": "tm"})
    assert_clean(file.getvalue())


@pytest.mark.parametrize("kind", ["xport", "sav"])
def test_sas_transport_and_spss(assert_clean, typed, tmp_path, kind):
    getattr(pyreadstat, f"write_{kind}")(typed, str(tmp_path / "table"))
    assert_clean((tmp_path / "table").read_bytes())


def test_a_census_archive_gives_its_data_file(assert_clean, refusal, text):
    assert_clean(archive(**{"T-Data.csv": text, "T-Column-Metadata.csv": "a,b", "T-Table-Notes.txt": ""}))
    assert '"a.csv" and "b.csv"' in refusal(archive(**{"a.csv": text, "b.csv": text}))


def test_a_file_cut_short_is_called_damaged(refusal, typed, text):
    for whole in (workbook(Data=typed), typed.to_parquet(), gzip.compress(text.encode())):
        assert "may be damaged" in refusal(whole[: len(whole) // 2])


@pytest.mark.parametrize(
    ("limit", "form", "message"),
    [
        ("FILE_BYTES", lambda table: table.to_csv().encode(), "MB, but the limit is"),
        ("ROWS", lambda table: table.to_csv().encode(), "9 rows, but the limit is 5"),
        ("ROWS", lambda table: table.to_parquet(), "8 rows, but the limit is 5"),
        ("CELLS", lambda table: table.to_csv().encode(), "limit is 5 cells"),
        ("UNPACKED_BYTES", lambda table: workbook(Data=table), "unpacked"),
        ("UNPACKED_BYTES", lambda table: gzip.compress(table.to_csv().encode()), "unpacked"),
    ],
)
def test_past_a_limit_a_file_is_refused(refusal, typed, monkeypatch, limit, form, message):
    monkeypatch.setattr(limits, limit, 5)
    assert message in refusal(form(typed))


def test_a_stray_value_in_the_far_corner_of_a_sheet_is_refused_unread(refusal):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["CZ1048576"] = "domain", 1
    book.save(file)
    assert "spans 1,048,576 rows and 104 columns" in refusal(file.getvalue())


@pytest.mark.parametrize(
    ("kind", "display", "label"),
    [
        *(("xport", display, "2014-04") for display in ("MONYY7.", "YYMMN6.", "YYMMD7.")),
        ("xport", "YYQ6.", "2014Q2"),
        ("sav", "MOYR8", "2014-04"),
        ("sav", "QYR8", "2014Q2"),
    ],
)
def test_sas_and_spss_months_and_quarters(read, counties, tmp_path, kind, display, label):
    april = datetime.date(2014, 4, 1)
    days = (april - (datetime.date(1960, 1, 1) if kind == "xport" else datetime.date(1582, 10, 14))).days
    table = counties.assign(period=days * (1.0 if kind == "xport" else 86400.0))
    getattr(pyreadstat, f"write_{kind}")(table, str(tmp_path / "t"), variable_format={"period": display})
    assert read((tmp_path / "t").read_bytes()).periods == [label]


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_a_value_label_never_replaces_a_number(read, counties, tmp_path, kind):
    counties.loc[1, "estimate"] = 99999
    labels = {
        "estimate": {99999: "Suppressed"},
        "urban": {0: "No", 1: "Yes"},
        "tier": {1: "a", 2: "b", 5: "c"},
    }
    table = counties.assign(urban=[0, 1] * 6, tier=[1, 2, 5] * 4)
    getattr(pyreadstat, f"write_{kind}")(table, str(tmp_path / "t"), variable_value_labels=labels)
    content = (tmp_path / "t").read_bytes()
    survey = read(content, covariates=["urban", "tier"])
    assert pd.isna(survey.table["estimate"][1])
    assert survey.table.loc[:2, ["predictor:urban", "predictor:tier"]].to_numpy().tolist() == [
        [0, 1],
        [1, 2],
        [0, 5],
    ]
    assert [one.name for one in read(content, covariates=["tier:category"]).predictors] == [
        "tier=b",
        "tier=c",
    ]
    assert len(read(content, where="urban=Yes").table) == len(read(content, where="urban=1").table) == 6


@pytest.mark.parametrize(
    "write",
    [
        lambda table: table.to_json(orient="records"),
        lambda table: table.to_json(orient="records", lines=True),
        lambda table: json.dumps({"source": "a survey", "data": table.to_dict("records")}),
        lambda table: json.dumps(table.to_dict("list")),
    ],
)
def test_json(assert_counties, counties, write):
    assert_counties(write(counties))


def test_json_that_is_no_table_is_refused_once(refusal):
    assert refusal('{"error": {"code": 400}}').count("t.csv") == 1
    assert "cut short" in refusal('[["NAME","n"],\n["A"')


def test_what_r_writes(assert_counties, counties):
    named = counties.assign(area=counties["area"] + " County, Ohio")
    for separator in " \t":
        text = named.rename(index=str).to_csv(sep=separator, quoting=csv.QUOTE_NONNUMERIC, index_label=False)
        assert_counties(text)
    assert_counties(counties.to_csv(sep=" ", index=False))
    assert_counties(counties.to_string(index=False))
    by_name = counties.set_index("area").rename_axis(None)
    assert_counties(by_name.to_csv(sep=" ", index_label=False))
    assert_counties(by_name.to_csv())
