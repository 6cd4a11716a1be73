"""Shares, means and rates on every page that explores a run."""

import re

import numpy as np
import pytest

from sae_core.measures import Measure
from tests.ui.dashboard import NOT_A_NUMBER, figures, said, values, visit, words
from tests.ui.made_up import STATE_REGIONS, made_up_run, made_up_survey

STATES = dict(list(STATE_REGIONS.items())[:16])
VIEWS = [
    ("summary", {}),
    ("series", {}), ("series", {"view": "all"}), ("industries", {}), ("map", {}),
    ("map", {"quantity": "change"}), ("imputed", {}), ("shrinkage", {}), ("shrinkage", {"view": "gain"}),
    ("variances", {}), ("benchmarking", {}), ("compare", {}),
]  # fmt: skip


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    home = tmp_path_factory.mktemp("runs")
    panel = {"periods": ("2020", "2021"), "industries": ("Men", "Women")}
    surveys = {
        "percent": made_up_survey(STATES, measure=Measure("share", 100), respondents=False, **panel),
        "mean": made_up_survey(STATES, measure=Measure("mean"), **panel),
        "bare": made_up_survey(STATES, measure=Measure("mean"), respondents=False, offsets=False, **panel),
        "rate": made_up_survey(STATES, measure=Measure("count", 100_000)),
        "share": made_up_survey(STATES, measure=Measure("share")),
    }
    return {
        name: made_up_run(home / name, survey, ("cs-plus", "mv-plus")) for name, survey in surveys.items()
    }


@pytest.fixture(autouse=True)
def workspace(runs, private_workspace, monkeypatch):
    monkeypatch.setenv("SAE_WORKSPACE", str(runs["mean"].path.parent))


@pytest.mark.parametrize("run", ["percent", "mean", "bare"])
@pytest.mark.parametrize(("page", "query"), VIEWS)
@pytest.mark.slow
def test_a_page_suits_its_measure(tab, run, page, query):
    app = visit(page, tab, run=run, **query)
    assert not app.error
    if run == "bare" and page in ("industries", "benchmarking"):
        assert "no totals" in said(app)
        return
    assert figures(app)
    assert not NOT_A_NUMBER.findall(words(app))
    assert not re.findall(
        "Level|÷ offset|CV" if run != "percent" else "Level|÷ offset|Respondents", words(app)
    )


@pytest.mark.parametrize(("run", "unit"), [("rate", " per 100,000"), ("share", "Share"), ("percent", "%")])
@pytest.mark.parametrize("page", ["map", "compare"])
def test_figures_carry_their_unit(tab, run, unit, page):
    assert unit in words(visit(page, tab, run=run))


def test_no_bar_of_a_percentage_leaves_0_to_100(runs):
    cells = runs["percent"].estimates
    high = cells[cells["direct"] + 1.7 * cells["direct_se"] > 100].query("direct < 100").iloc[0]
    figure = figures(visit("series", run="percent", area=high["domain"], industry=high["industry"]))[0]
    direct = next(trace for trace in figure["data"] if trace["name"] == "Direct")
    assert np.nanmax(values(direct, "y") + values(direct["error_y"], "array")) == pytest.approx(100)


def test_the_axis_of_a_negative_mean_holds_its_series(runs):
    low = runs["mean"].estimates.query("model == 'mv-plus'").nsmallest(1, "estimate").iloc[0]
    figure = figures(visit("series", run="mean", area=low["domain"], industry=low["industry"]))[0]
    assert figure["layout"]["yaxis"]["range"][0] < low["lower"] < 0


def test_runs_of_different_measures_are_not_compared():
    assert "different things" in said(visit("compare", run="mean", other_run="percent"))
