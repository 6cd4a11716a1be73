import io
from html.parser import HTMLParser

import openpyxl
import pandas as pd
import pytest

from sae_core.errors import InputError
from sae_core.estimates import where
from sae_core.release.core import MASK, Release
from sae_core.release.files.report import report_html
from sae_core.release.files.workbook import workbook_bytes
from sae_core.review.decisions import record
from sae_core.review.thresholds import Thresholds
from sae_core.runs import example_run
from tests.release.conftest import HOSTILE
from tests.ui.made_up import made_up_run, made_up_survey


def release_of(run, model="mv", **choices):
    return Release(run, model, Thresholds(), **choices)


def sheets(release):
    return pd.read_excel(io.BytesIO(workbook_bytes(release)), None, header=3, dtype=object, engine="openpyxl")


class Page(HTMLParser):
    def __init__(self, release):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(report_html(release))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_workbook_holds_the_estimates_of_the_model_asked_for(run):
    book = sheets(release_of(run, earlier=run))
    assert list(book) == [
        "Publication", "Estimates", "Rates", "Changes", "Annual averages", "Revisions", "Flags", "Checks",
        "Notes", "Method",
    ]  # fmt: skip
    written = book["Estimates"].set_index(["Period", "Area"])["Estimate"]
    fitted = where(run.estimates, model="mv").set_index(["period", "domain"])["estimate"]
    fitted = fitted.rename({"Nation": "All areas"})
    assert written[fitted.index].tolist() == pytest.approx(fitted.tolist())
    change = book["Changes"].set_index(["Period", "Area", "Over the"])["Change"]["2021Q1", "007", "year"]
    assert change == pytest.approx(fitted["2021Q1", "007"] - fitted["2020Q1", "007"])


def test_published_figures_add_up(run):
    table = sheets(release_of(run, round_to=100))["Publication"].drop(columns="Industry").set_index("Area")
    assert (table % 100 == 0).all().all()
    assert table.loc[["Ohio", "007", "Utah"]].sum().equals(table.loc["South"].rename(None))
    assert table.loc[["South", "<i>North</i>", "Guam"]].sum().equals(table.loc["All areas"].rename(None))


def test_rates_follow_the_definition_chosen(run):
    cell = where(run.estimates, model="mv", domain="Ohio").iloc[-1]
    rate = where(release_of(run, openings_rate=True).rates, domain="Ohio")["estimate"].iloc[-1]
    assert rate == pytest.approx(cell["estimate"] / (cell["offset"] + cell["estimate"]))


def test_users_text_stays_text(run):
    record(run, "suppress", run.estimates.head(1), "=2+2 <img src=x>", "@me")
    book = openpyxl.load_workbook(io.BytesIO(workbook_bytes(release_of(run))))
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f" or cell.hyperlink]
    assert {*HOSTILE, "+Retail", "007", "=2+2 <img src=x>", "@me"} <= {cell.value for cell in cells}

    page = Page(release_of(run))
    assert not page.tags & {"script", "img", "i", "link", "iframe"}
    assert all(address.startswith("#") for address in page.addresses)
    assert all(text in page.text for text in [*HOSTILE, "<b>June</b>", "=2+2 <img src=x>"])


def test_a_suppressed_cell_appears_nowhere(run):
    cell = where(run.estimates, model="mv", domain="Ohio", period="2021Q1")
    figures = cell[["estimate", "lower", "upper", "direct"]].iloc[0].tolist()

    def appearances():
        release = Release(run, "mv", Thresholds(far=1e-9), periods=["2021Q1"], earlier=run)
        numbers = [
            value for table in sheets(release).values() for value in table.to_numpy().ravel()
            if isinstance(value, int | float)
        ]  # fmt: skip
        text = Page(release).text
        in_book = [any(abs(value - figure) < 1 for value in numbers) for figure in figures]
        return in_book + [f"{figure:,.0f}" in text for figure in figures[1:3]]

    assert all(appearances())
    record(run, "suppress", cell, "One respondent.")
    assert not any(appearances())


def test_a_change_from_a_suppressed_cell_is_masked_too(run):
    record(run, "suppress", where(run.estimates, domain="Ohio", period="2020Q1"), "Weak.")
    changes = sheets(release_of(run))["Changes"]
    masked = changes.loc[changes["Change"] == MASK, ["Area", "Period"]]
    assert sorted(masked.to_numpy().tolist()) == [["Ohio", "2020Q1"], ["Ohio", "2020Q2"], ["Ohio", "2021Q1"]]


def test_unreliable_cells_are_masked_only_on_request_and_unless_accepted(run):
    strict = Thresholds(caution_cv=0.1, suppress_cv=0.2)
    plain = Release(run, "mv", strict)
    weak = where(plain.flags, flag="unreliable")
    assert not plain.cells["suppressed"].any()
    assert plain.cells["marks"].str.contains("F").sum() == len(weak) > 1
    record(run, "accept", weak.head(1), "Needed.")
    assert Release(run, "mv", strict, suppress_unreliable=True).cells["suppressed"].sum() == len(weak) - 1


def test_a_failed_fit_leaves_blanks_and_a_failed_check(run):
    book = sheets(release_of(run, "cs"))
    assert book["Publication"]["2019Q4"].isna().all()
    assert book["Checks"].set_index("Check")["Grade"]["Fits"] == "fail"
    assert "too few sampled domains" in Page(release_of(run, "cs")).text
    with pytest.raises(InputError, match="no cs estimates"):
        sheets(release_of(run, "cs", periods=["2019Q4"]))


def test_one_unconverged_period_with_no_regions_or_respondents_is_marked(tmp_path):
    survey = made_up_survey(dict.fromkeys("abcdefg", ""), respondents=False)
    release = release_of(made_up_run(tmp_path, survey, ("cs-fv",), converged=False), "cs-fv")
    assert sheets(release)["Estimates"]["Marks"].str.contains("!").all()
    assert "Not converged" in Page(release).text


@pytest.mark.parametrize(("model", "treatment"), [("cs", "treated as independent"), ("mv", "joint draws")])
@pytest.mark.slow
def test_both_say_how_they_were_made(model, treatment):
    run = example_run()
    release = release_of(run, model, industries=run.survey.industries[:1], periods=run.survey.periods[-1:])
    book = openpyxl.load_workbook(io.BytesIO(workbook_bytes(release)))
    assert all("Simulated data" in sheet["A2"].value for sheet in book)
    method = " ".join(str(value) for row in book["Method"].values for value in row)
    facts = [
        run.record["input"]["sha256"],
        "Seed",
        "phi_scale 0.1",
        "stanli 0.",
        "seasonally adjusted",
        treatment,
    ]
    for text in (method, Page(release).text):
        assert [fact for fact in [*facts, "Simulated data"] if fact not in text] == []


def test_flags_of_a_single_period_are_listed_with_no_series(tmp_path):
    run = made_up_run(tmp_path, made_up_survey())
    assert "Far from direct." in Page(Release(run, "cs", Thresholds(far=0.01))).text
