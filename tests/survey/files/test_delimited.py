import csv

import pytest

from sae_core.survey.files import delimited

FORMS = {
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(",", "\t"),
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "a declared separator": lambda text: "sep=|\n" + text.replace(",", "|"),
    "spaces and quotes": lambda text: text.replace(",", ", ").replace("North", '"North"'),
    "a separator ending each row": lambda text: text.replace("\n", ",\n").replace("rate,\n", "rate\n"),
    "titles": lambda text: f"Job openings, by area, 2014\nIndustry:,Mining\nRun,3,of,4\n\n{text}",
    "group names above the header": lambda text: f"Where,,When,Survey,,,Known,\n{text}",
    "units below the header": lambda text: text.replace("\n", "\n,,,jobs,jobs,firms,jobs,-\n", 1),
    "blank rows": lambda text: text.replace("\nCorm", "\n\n  \n,,,,,,,\nCorm"),
    "footnotes": lambda text: f"{text}\nSource: a survey, 2014, revised\n* Provisional,,,,,,,\n",
    "a repeated header": lambda text: text.replace(
        "Aval,North,2014-02", text.split()[0] + "\nAval,North,2014-02"
    ),
    "headers in any case": lambda text: text.replace("domain", " DOMAIN ").replace(
        "synthetic_r", "Synthetic R"
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_reads_as_the_clean_table(assert_clean, text, form):
    assert assert_clean(FORMS[form](text)).warnings == ()


def test_rows_left_out_are_reported_and_the_rest_keep_their_numbers(read, text):
    survey = read(f"Openings\n\n{text}Source: a survey\nElm\n")
    assert survey.table["row"].tolist() == list(range(4, 12))
    assert survey.notes == (
        'Row 1, above the header, was left out: "Openings".',
        'Row 12, below the table, was left out: "Source: a survey".',
    )
    assert survey.warnings == ('t.csv, row 13: "Elm" has no figures, and was left out as a footnote.',)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("15300", "15,300", "row 3: it has 9 values, but the header has 8"),
        ("4875,900,", "4875,", "row 5: it has 7 values, but the header has 8"),
        (",160900,0.028\n", ",160", "row 9: it has 7 values"),
        ("Brin", '"Brin', "row 3: a quotation mark opens here"),
    ],
)
def test_a_shifted_row_is_refused(refusal, text, old, new, message):
    assert message in refusal(text.replace(old, new, 1))


def test_a_first_row_with_nothing_but_missing_marks_is_not_taken_for_units(refusal):
    table = "domain,estimate,se,offset\nAval,NA,NA,NA\nBrin,900,80,5000\nCorm,700,60,4000\n"
    assert "row 2 (Aval): offset" in refusal(table)


def test_an_unsampled_last_row_is_not_taken_for_a_footnote(read):
    table = "domain,estimate,se,offset\n#1,900,80,5000\n#2,700,60,4000\n#3,,,3000\n"
    assert read(table).table["domain"].tolist() == ["#1", "#2", "#3"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"domain,estimate,se,offset\n", "no rows below it"),
        (b"Aval,5,1,90\nBrin,6,2,80\n", "no header"),
        (b"state,2014,2015,2016\nOhio,5,6,7\n", "a column for each period"),
        (b"<!DOCTYPE html><p>Sign in", "web page"),
        (bytes(range(256)) * 9, "not a table"),
    ],
)
def test_what_is_not_a_table_is_named(refusal, content, message):
    assert message in refusal(content)


def test_the_fast_parser_of_large_files_agrees(assert_clean, refusal, text, cells, monkeypatch):
    monkeypatch.setattr(delimited, "_LARGE_BYTES", 0)
    assert "row 3: it has 9 values" in refusal(text.replace("15300", "15,300"))
    monkeypatch.setattr(delimited, "_grid", None)
    quoted = cells.to_csv(index=False, quoting=csv.QUOTE_ALL, lineterminator="\r\n")
    assert assert_clean(quoted.replace("\r\n", "\r\n\r\n", 1)).table["row"].tolist() == list(range(3, 11))
