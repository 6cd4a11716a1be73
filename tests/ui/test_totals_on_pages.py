"""The total over industries, and controls, in the dashboard."""

import pytest

import sae_core as sae
from tests.runs.test_totals import INDUSTRIES, MONTHS, controls
from tests.ui.dashboard import NOT_A_NUMBER, figures, said, visit, words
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
