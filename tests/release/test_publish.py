"""The five files of a release, as their readers get them."""

import hashlib
import json
import re
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

import sae_core as sae
from sae_core.cli import main
from sae_core.estimates import CELL, where
from sae_core.publishing import FILES, preview
from sae_core.release.core import Release
from sae_core.release.files import findings, tables
from sae_core.release.seasons.adjusted import adjusted_cells
from sae_core.release.seasons.patterns import Method
from sae_core.review import adequacy
from tests.release.conftest import HOSTILE
from tests.release.test_one_figure import HIDDEN, LAST, QUARTERS, given_away, table_of, text_of
from tests.ui.dashboard import control, visit
from tests.ui.made_up import made_up_run, made_up_survey

WORDS = {
    "indicator": "Vacant homes",
    "top": "Wales",
    "area": "district",
    "size": "homes",
    "industry": "tenure",
}
NEWEST = HIDDEN | {"period": LAST}


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    table = table_of(np.random.default_rng(0), "count", None).drop(columns="part")
    table["code"] = table["domain"].str.replace("Area ", "W0")
    table[["estimate", "se", "offset"]] *= 10_000  # So many digits that no two whole figures meet by chance.
    table["synthetic_rate"] = np.random.default_rng(1).uniform(0.01, 0.03, len(table))
    out = tmp_path_factory.mktemp("fitted") / "run"
    options = {"all_industries": "All", "labels": WORDS, "draws": 100}
    run = sae.fit(sae.read_survey(table), "mv-plus", out=out, jobs=1, quiet=True, **options)
    for cell in (HIDDEN, NEWEST):
        sae.decide(run, "suppress", **cell, note="Only the quarry replied", reviewer="Gwen")
    return run


@pytest.fixture(scope="module")
def folder(fitted):
    return sae.publish(fitted, fitted.path.parent / "release", force=True, seasonal="stl", jobs=1)


def drawn(page):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])


def test_every_file_has_the_same_figure_in_the_users_words(fitted, folder):
    cell = {"industry": "Mines", "period": LAST, "domain": "Area E"}
    data = pd.read_csv(folder / "data.csv")
    row, exact = where(data, adjusted="no", **cell).iloc[0], where(fitted.estimates, **cell).iloc[0]
    assert row["code"] == "W0E"
    assert row[["estimate", "lower", "upper"]].tolist() == pytest.approx(
        exact[["estimate", "lower", "upper"]].tolist(), abs=1
    )
    assert row["rate"] == pytest.approx(exact["estimate"] / exact["offset"], rel=1e-5)
    adjusted = where(sae.adjust(fitted, method="stl"), **cell)["estimate"].item()
    assert where(data, adjusted="yes", **cell)["estimate"].item() == pytest.approx(adjusted, abs=1)

    page = text_of(folder / "index.html")
    assert f'class="level now">{row["estimate"]:,.0f}<' in page
    charts = drawn(page)
    (series,) = [one for one in charts["sets"] if one["subject"] == "Mines" and "not" in one["seasons"]]
    area = [one["name"] for one in charts["areas"]].index("Area E")
    assert series["scales"]["level"]["values"][0][(area + 1) * len(QUARTERS) - 1] == row["estimate"]

    book = openpyxl.load_workbook(folder / "tables.xlsx")
    assert book.sheetnames == ["Cover", "Contents", "Notes", "Table 1", "Table 2", "Table 3", "Table 4"]
    assert all(len(sheet.tables) == 1 and not sheet.merged_cells.ranges for sheet in book.worksheets[1:])
    head, *rows = book["Table 2"][book["Table 2"].tables["Table_2"].ref]
    sheet = pd.DataFrame([[one.value for one in row] for row in rows], columns=[one.value for one in head])
    assert (
        sheet.query("Tenure == 'Mines' and `Area code` == 'W0E'")["Level: 2022 Q4"].item() == row["estimate"]
    )

    texts = [
        re.sub(r"<(script|style).*?</\1>", "", text_of(folder / name), flags=re.S) for name in FILES[::4]
    ]
    texts.append(" ".join(str(value) for sheet in book for row in sheet.values for value in row))
    for text in texts:
        assert all(word in text for word in ("Vacant homes by district", "Wales", "homes"))
        assert re.findall(r"\b(?:[Nn]ation|offset|domains?)\b", text) == []


def test_no_file_has_a_suppressed_figure_a_note_or_a_reviewer(fitted, folder, tmp_path):
    assert (
        main(["sensitivity", str(fitted.path), "--industry", "Farms", "--jobs", "1", "--out", str(tmp_path)])
        == 0
    )
    adjusted = adjusted_cells(fitted, "mv-plus", "Farms", Method.named("stl"))
    secrets = {
        (number, cell["period"], name): where(table, **cell)[name].item()
        for number, table in enumerate((fitted.estimates, adjusted))
        for cell in (HIDDEN, NEWEST)
        for name in ("direct", "estimate", "lower", "upper")
    }

    def found(path):
        # Commas part the figures of a data file and of the page's charts.
        text = text_of(path)
        return given_away(text, secrets) | given_away(text.replace(",", " "), secrets)

    for path in [*folder.iterdir(), tmp_path / "sensitivity.csv"]:
        assert found(path) == set(), path.name
        assert re.findall(r"quarry|Gwen|\bflags?\b", text_of(path)) == []
    hidden = where(pd.read_csv(folder / "data.csv"), **NEWEST)
    assert hidden["mark"].tolist() == ["(S)", "(S)"]
    assert hidden[["estimate", "lower", "upper", "rate"]].isna().all(axis=None)

    sae.decide(fitted, "release", **NEWEST, note="To see that the search finds them")
    try:
        opened = sae.publish(
            fitted, tmp_path / "open", force=True, seasonal="none", sensitivity=False, jobs=1
        )
        assert all((0, LAST, "estimate") in found(opened / name) for name in FILES if "json" not in name)
    finally:
        sae.decide(fitted, "suppress", **NEWEST, note="Again")


def test_the_package_describes_the_data(folder):
    (resource,) = json.loads((folder / "datapackage.json").read_text())["resources"]
    data = pd.read_csv(folder / "data.csv")
    assert [field["name"] for field in resource["schema"]["fields"]] == list(data)
    assert resource["hash"] == f"sha256:{hashlib.sha256((folder / 'data.csv').read_bytes()).hexdigest()}"
    assert not data.duplicated(resource["schema"]["primaryKey"]).any()


def test_only_a_significant_change_is_a_rise_or_a_fall(fitted):
    seen = set()
    for period in QUARTERS[4:8]:
        release = Release.of(fitted, industries="Mines", periods=period)
        (table,) = tables.latest(release)
        said = " ".join(findings.of_the_whole(table))
        for change in where(release.changes(), level="nation").itertuples():
            verb = re.search(rf"It (rose|fell) by [\d,]+ over the {change.span}", said)
            expected = ("rose" if change.difference > 0 else "fell") if change.significant else None
            assert (verb and verb[1]) == expected
            seen.add(expected)
        rates = where(release.changes(release.rate_scale), span="quarter").set_index("domain")["significant"]
        assert (table.rows["rate over quarter marks"] == "*").tolist() == rates[table.rows["domain"]].tolist()
    assert seen == {"rose", "fell", None}


def test_a_variant_is_the_fit_that_a_user_would_make(fitted):
    table = sae.sensitivity(fitted, industries="Mines", jobs=1)
    variants = ["wider priors", "narrower priors", "without synthetic_rate", "without homes"]
    assert table["variant"].unique().tolist() == variants
    other = sae.fit(fitted.survey, "mv-plus", size=False, industries="Mines", draws=100, jobs=1, quiet=True)
    both = where(table, variant="without homes").merge(other.estimates, on=CELL, suffixes=("", "_own"))
    np.testing.assert_allclose(both["estimate"], both["estimate_own"])
    first = both[CELL].merge(fitted.estimates)
    np.testing.assert_allclose(both["moved_in_se"], (both["estimate"] - first["estimate"]) / first["se"])


def test_the_annex_explains_every_parameter(fitted, folder):
    page = text_of(folder / "methods.html")
    parts = (
        "10% more synthetic_rate",
        "Normal plot",
        "Residuals by period",
        "Without homes",
        "District by district",
    )
    assert [part for part in parts if part not in page] == []
    for run, models in ((fitted, ["mv-plus"]), (sae.open_run("example"), ["cs", "cs-fv", "mv"])):
        for model in models:
            table = run.parameters.query("model == @model").drop_duplicates(["parameter", "label"])
            told = adequacy.interpreted(table, Release.of(run, model).history, run.survey, run.labels)
            assert told.loc[told["meaning"] == "", "parameter"].tolist() == []


def test_an_unfinished_review_needs_force_and_the_ledger_says_so(run, tmp_path, capsys):
    command = ["publish", str(run.path), "--out", str(out := tmp_path / "out"), "--jobs", "1"]
    assert main(command) == 1
    assert "Nothing was published" in capsys.readouterr().err
    assert not out.exists()
    assert run.ledger.published == []

    assert main([*command, "--force", "--label", "title=</script><i>"]) == 0
    (entry,) = run.ledger.published
    assert "gave no estimates" in entry["note"]
    assert entry["files"]["data.csv"] == hashlib.sha256((out / "data.csv").read_bytes()).hexdigest()
    book = openpyxl.load_workbook(out / "tables.xlsx")
    assert all("gave no estimates" in sheet["A2"].value for sheet in book)
    assert all("gave no estimates" in text_of(out / name) for name in FILES if name != "tables.xlsx")
    with warnings.catch_warnings(action="ignore"):
        assert "&lt;/script&gt;&lt;i&gt;" in text_of(sae.report(run, tmp_path / "record.html"))

    cells = [cell for sheet in book.worksheets[2:] for row in sheet.iter_rows() for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f" or cell.hyperlink]
    assert set(HOSTILE) <= {cell.value for cell in cells}
    for name, scripts in (("index.html", 2), ("methods.html", 0)):
        page = text_of(out / name)
        assert (page.count("<script"), page.count("</script"), page.count("<i>")) == (scripts, scripts, 0)


def test_the_page_asks_before_it_publishes_an_unfinished_review(run, monkeypatch):
    monkeypatch.setenv("SAE_WORKSPACE", str(run.path.parent))
    app = visit("publish", run=run.id)
    assert control(app, "Publish").disabled
    assert not control(control(app, "Publish all the same").check().run(), "Publish").disabled


def test_a_release_too_large_for_a_page_says_what_is_left(tmp_path, monkeypatch):
    monkeypatch.setattr("sae_core.release.files.news.MOST_DRAWN", 120)
    monkeypatch.setattr("sae_core.release.files.news.MOST_ROWS", 20)
    page = preview([Release.of(made_up_run(tmp_path, made_up_survey(periods=("2019", "2020", "2021"))))])
    assert drawn(page)["periods"] == ["2020", "2021"]
    assert "leave 1 to data.csv" in page
    assert "the states are left to tables.xlsx" in page
    assert page.count("<path data-area") == 51


def test_the_share_explained_is_that_of_the_true_rates():
    rng, survey = np.random.default_rng(0), made_up_survey()
    predictor, own = rng.normal(size=(2, 20_000))
    # Half the variance is the predictor's. Half of the rest is seen, and half is left in the errors.
    rate = np.exp(0.1 * (predictor + own * 0.5**0.5))
    cells = pd.DataFrame({"estimate": rate, "se": rate * 0.1 * 0.5**0.5, "offset": 1.0, "direct": 1.0})
    cells = cells.assign(direct_se=1.0, level="domain", industry="", period="")
    cells[survey.predictors[0].column] = np.exp(predictor)
    assert adequacy.explained(cells, survey) == pytest.approx(0.5, abs=0.02)


@pytest.mark.slow
def test_items_share_a_release_and_each_keeps_its_own_scale(tmp_path, monkeypatch):
    tables = [
        table_of(np.random.default_rng(seed), "count", None)
        .query("industry == 'Mines' and level == 'domain' and period >= '2022'")
        .drop(columns=["part", "industry"])
        .assign(item=item, offset=9e6, synthetic_rate=lambda table: 1.0 + table["n"] % 7)
        for seed, item in enumerate(["openings", "hires"])
    ]
    survey = sae.read_survey(pd.concat(tables), columns={"item": "item"})
    options = {"ratios": "fill rate = hires / openings", "openings_items": "openings", "quiet": True}
    run = sae.fit(survey, "fay-herriot", out=tmp_path / "run", jobs=1, **options)
    sae.decide(run, "suppress", item="hires", domain="Area A", period=LAST, note="Weak")
    folder = sae.publish(run, tmp_path / "out", force=True, round_to=100, jobs=1)

    data = where(pd.read_csv(folder / "data.csv"), period=LAST).set_index(["item", "domain"])
    exact = where(run.estimates, period=LAST, domain="Area B").set_index("item")["estimate"]
    assert data.loc[("openings", "Area B"), "rate"] == pytest.approx(
        exact["openings"] / (9e6 + exact["openings"]), rel=1e-5
    )
    assert data.loc[("hires", "Area B"), "rate"] == pytest.approx(exact["hires"] / 9e6, rel=1e-5)
    assert data.loc[("fill rate", "Area B"), "estimate"] == pytest.approx(exact["fill rate"], abs=0.01)
    assert data.index[data["estimate"].isna()].tolist() == [("hires", "Area A"), ("fill rate", "Area A")]
    assert [one["subject"] for one in drawn(text_of(folder / "index.html"))["sets"]] == [
        "Openings",
        "Hires",
        "Fill rate",
    ]
    assert "<h1>Openings, hires and fill rate by area, 2022 Q4" in text_of(folder / "index.html")
    assert [entry["items"] for entry in run.ledger.published] == [run.items]
    assert sae.sensitivity(run, items="fill rate", jobs=1)["moved_in_se"].abs().max() > 0

    sheet = openpyxl.load_workbook(sae.report(run, tmp_path / "record.xlsx"))["Estimates"]
    place = [cell.value for cell in sheet[4]].index("Published")
    forms = {row[0].value: row[place].number_format for row in sheet.iter_rows(min_row=5)}
    assert (forms["hires"], forms["fill rate"][:7]) == ("#,##0", "#,##0.0")
    assert "Fill rate, 2022 Q4" in text_of(sae.report(run, tmp_path / "record.html"))

    monkeypatch.setenv("SAE_WORKSPACE", str(tmp_path))
    app = visit("publish", run=run.id, item="fill rate")
    control(app, "Publish").click().run()
    assert "Download the release" in [button.proto.label for button in app.get("download_button")]
    assert [entry["items"] for entry in run.ledger.published] == [run.items] * 2
