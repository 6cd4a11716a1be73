"""The total over industries, and controls, in the dashboard."""

import pytest

import sae_core as sae
from tests.runs.test_totals import INDUSTRIES, MONTHS, controls
from tests.ui.dashboard import NOT_A_NUMBER, control, figures, said, visit, words
from tests.ui.made_up import STATE_REGIONS, made_up_run, made_up_survey

STATES = dict(list(STATE_REGIONS.items())[:9])


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    home = tmp_path_factory.mktemp("totals")
    plain = made_up_run(home / "plain", made_up_survey(STATES, MONTHS, INDUSTRIES), ("cs", "mv"))
    given = controls(("Nation", "All", 480_000), ("Alaska", "All", 50_000))
    return sae.control(plain, out=home / "run", all_industries="All", controls=given)


@pytest.fixture
def run(made, monkeypatch):
    monkeypatch.setenv("SAE_WORKSPACE", str(made.path.parent))
    return made


@pytest.mark.parametrize(
    "page", ["series", "map", "variances", "benchmarking", "compare", "change", "industries"]
)
def test_pages_draw_the_total(tab, run, page):
    app = visit(page, tab, run=run.id, industry="All")
    assert not app.error
    assert ("total of 3 industries" if page == "industries" else "All") in str(
        figures(app)[0]["layout"]["title"]
    )
    assert not NOT_A_NUMBER.findall(words(app))


@pytest.mark.parametrize("page", ["imputed", "shrinkage", "diagnostics"])
def test_pages_about_fits_bear_with_the_total(tab, run, page):
    app = visit(page, tab, run=run.id, industry="All")
    assert figures(app) or said(app)
    assert not NOT_A_NUMBER.findall(words(app))


def test_a_large_workbook_is_prepared_first_and_shows_its_error(run, monkeypatch):
    def offered():
        return [button.proto.label for button in app.get("download_button")]

    def refuse(release):
        raise sae.InputError("Too many rows.")

    monkeypatch.setattr("sae_core.ui.downloads.MOST_CELLS_ON_A_CLICK", 10)
    app = visit("review", run=run.id, view="export", only_industry="All")
    assert "Download the workbook" not in offered()
    control(app, "Prepare the workbook").click().run()
    assert "Download the workbook" in offered()
    monkeypatch.setattr("sae_core.release.files.workbook.workbook_bytes", refuse)
    visit("review", app, run=run.id, view="export", only_industry="All", round_to="10")
    assert "Download the workbook" not in offered()
    control(app, "Prepare the workbook").click().run()
    assert "Too many rows." in said(app)


def test_the_fit_page_passes_on_the_label_and_the_controls(monkeypatch):
    started = []
    monkeypatch.setattr(
        "sae_core.runs.Workspace.start", lambda _, survey, settings, **__: started.append(settings)
    )
    app = visit("fit")
    control(app, "Label of the total over industries").set_value("Total")
    control(app, "Use the nation's simulated truth as controls").check()
    control(app, "Start the fit").click().run()
    assert (started[0].all_industries, len(started[0].controls.rows)) == ("Total", 240)
