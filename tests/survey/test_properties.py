import contextlib
import io

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sae_core.errors import InputError
from sae_core.survey import read_survey
from sae_core.survey.summary import describe

SEEDED = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
NAMES = [
    "NA",
    "007",
    "Doña Ana",
    "St. Mary's",
    'The "Hub"',
    "a;b",
    "Lake, North",
    "=x",
    "1,5",
    "null",
    "Zürich",
]
PERIODS = ["%Y-%m", "%b %Y", "%Y%m", "%YM%m", "%Y-%m-%d", "%d/%m/%Y"]


@st.composite
def surveys(draw):
    names = draw(st.lists(st.sampled_from(NAMES), min_size=3, max_size=6, unique=True))
    months = pd.date_range("2014-11-01", periods=draw(st.integers(1, 3)), freq="ME")
    table = pd.DataFrame([(name, month) for month in months for name in names], columns=["domain", "period"])

    def column(values):
        return np.array(draw(st.lists(values, min_size=len(table), max_size=len(table))), float)

    estimate = column(st.none() | st.integers(0, 10**10))
    estimate[0] = 1234
    return table.assign(
        estimate=estimate,
        variance=np.where(np.isnan(estimate), np.nan, column(st.integers(0, 10**12)) / 100),
        offset=column(st.integers(1, 10**9)) + 0.5,
    )


@st.composite
def files(draw, table):
    kind = draw(st.sampled_from(["text", "text", "text", "xlsx", "parquet", "stata"]))
    table = table.assign(period=table["period"].dt.strftime(draw(st.sampled_from(PERIODS))))
    table = table[draw(st.permutations(list(table)))].rename(columns=draw(st.sampled_from([str, str.upper])))
    file = io.BytesIO()
    if kind == "xlsx":
        as_text = {"options": {"strings_to_formulas": False}}
        table.to_excel(file, index=False, startrow=draw(st.integers(0, 2)), engine_kwargs=as_text)
    elif kind == "parquet":
        table.to_parquet(file)
    elif kind == "stata":
        table.to_stata(file, write_index=False, version=118)
    else:
        marks = str.maketrans(
            draw(st.sampled_from([{}, {",": ""}, {",": ".", ".": ","}, {",": " ", ".": ","}]))
        )
        text = table.to_csv(
            index=False,
            sep=draw(st.sampled_from(",;\t")),
            na_rep=draw(st.sampled_from(["", "NA", ".", "(X)"])),
            float_format=lambda value: f"{value:,.2f}".translate(marks),
            lineterminator=draw(st.sampled_from(["\n", "\r\n"])),
        )
        text = draw(st.sampled_from(["{}", "Table 1, revised\n\n{}", "{}\nSource: a survey\n"])).format(text)
        file.write(text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))))
    return file.getvalue()


@settings(SEEDED, max_examples=30)
@given(st.data())
def test_a_survey_written_in_any_form_reads_back_unchanged(data):
    table = data.draw(surveys())
    found = read_survey(data.draw(files(table)), totals="domains").table
    expected = table.assign(period=table["period"].dt.strftime("%Y-%m"))
    pd.testing.assert_frame_equal(found[list(expected)], expected, check_exact=True)


ODD_CELLS = st.text(max_size=4) | st.sampled_from(
    [
        "",
        "NA",
        "0",
        "-1",
        "1e308",
        "1e-320",
        "1,234",
        "5%",
        "*****",
        "Total",
        "North",
        "Ohio",
        "region",
        "nation",
        "2014Q1",
    ]
)
OPTIONS = st.sampled_from(
    [
        {},
        {"measure": "share"},
        {"measure": "mean", "columns": {"offset": None}},
        {"spread": "region"},
        {"covariates": ["region"], "absent": "omit"},
        {"join": b"domain,period,x\nAval,2014,1\nBrin,2014,2\nCorm,2014,\n", "where": "domain!=Dune"},
    ]
)
HEADERS = st.sampled_from(
    ["", "level", "industry", "cv", "moe", "variance", "year", "state", "fips", "simulated"]
)


@settings(SEEDED, max_examples=50)
@given(data=st.data())
def test_no_table_crashes_the_reader(text, data):
    rows = [[*line.split(","), ""] for line in text.splitlines()]
    rows[0][data.draw(st.integers(0, 8))] = data.draw(HEADERS)
    for column in data.draw(st.lists(st.integers(0, 8), max_size=4)):
        cell = data.draw(ODD_CELLS)
        for row in data.draw(st.just(range(1, 9)) | st.lists(st.integers(1, 8), max_size=3)):
            rows[row][column] = cell
    content = "\n".join(map(",".join, rows[: data.draw(st.sampled_from([9, 9, 5, 2]))])).encode()
    with contextlib.suppress(InputError):
        survey = read_survey(
            content, totals=data.draw(st.sampled_from([None, "use", "drop"])), **data.draw(OPTIONS)
        )
        domains = survey.table[survey.table["level"] == "domain"]
        assert describe(survey)
        assert (domains["offset"] > 0).all() or not (survey.measure.needs_offset or survey.has_offsets)
        assert np.isfinite(domains[[one.column for one in survey.predictors]]).all(axis=None)
        assert not np.isinf(survey.table.select_dtypes("number")).any(axis=None)
        assert not survey.table.duplicated(["industry", "period", "level", "domain"]).any()


@settings(SEEDED, max_examples=60)
@given(st.sampled_from([b"", b"PK\x03\x04", b"PAR1", b"\xff\xfe", b"\x1f\x8b", b"<stata_dta>"]), st.binary())
def test_no_bytes_crash_the_reader(start, rest):
    with contextlib.suppress(InputError):
        assert len(read_survey(start + rest).table)
