import json
import time

import pytest

from sae_core.runs import Workspace
from sae_core.study import summary
from sae_core.study.running import Study
from tests.study.made_up import made_up_summary
from tests.ui.dashboard import control, figures, said, visit

MARKUP = "<b>x</b> %{z}"


@pytest.fixture(scope="module")
def summaries():
    return {
        "paper": made_up_summary("paper", {"cs": 0.7, "cs-fv": 0.8}),
        "population": made_up_summary("population", {"cs-fv": 0.8}, replicates=1, domains=[MARKUP, *"abcd"]),
        "monthly-shock": made_up_summary("monthly-shock", {"cs": 0.7, "mv": 0.5}, replicates=2),
    }


@pytest.fixture(autouse=True)
def stored(summaries, monkeypatch):
    monkeypatch.setattr(summary, "stored_summaries", lambda: summaries)


def test_it_opens_on_the_stored_study_beside_the_paper():
    assert "In the paper" in [trace["name"] for trace in figures(visit("study"))[0]["data"]]
    table = visit("study", show="tables").dataframe[0].value.set_index("Group")
    assert list(table.loc["All domains", ["CS", "CS, paper"]]) == ["0.700 ± 0.000", "0.68"]


@pytest.mark.parametrize("show", ["overview", "estimates", "variances", "domains"])
def test_each_figure_is_drawn_and_labelled_simulated(show):
    app = visit("study", study="monthly-shock", show=show, view="shock")
    assert figures(app)[0]["data"]
    assert "imulated" in json.dumps(figures(app))


def test_a_thin_study_says_what_it_lacks_and_shows_names_as_text():
    assert "at least two" in said(visit("study", study="population", show="variances"))
    assert "No method" in said(visit("study", study="population", show="tables", score="ratio_cs"))
    drawn = json.dumps(figures(visit("study", study="population", show="domains")))
    assert "&lt;b&gt;x" in drawn
    assert "<b>x" not in drawn


def test_the_real_populations_come_first_in_their_two_groups(summaries, monkeypatch):
    real = {
        name: made_up_summary(name, {"synthetic": 0.5, "cs-plus": 0.4}) for name in ("graduates", "sales")
    }
    monkeypatch.setattr(summary, "stored_summaries", lambda: real | summaries)
    chart = figures(visit("study"))[0]
    assert {"Set aside", "Tuned on"} <= {trace["name"] for trace in chart["data"]}
    assert "samples of real populations" in json.dumps(chart)
    for score in ("errors", "coverage", "extremes"):
        table = visit("study", show="tables", score=score).dataframe[0].value
        assert [name.partition(":")[0] for name in table["Population"][:4]] == [
            "Set aside",
            "Company sales",
            "Tuned on",
            "Graduates",
        ]
    assert "Type 5" in list(visit("study", show="tables", score="size").dataframe[0].value["Cells"])
    assert "samples of a real population" in json.dumps(figures(visit("study", study="sales")))
    assert "Estimates against the truth" in json.dumps(figures(visit("study", show="estimates")))


def test_a_read_only_server_starts_nothing(monkeypatch):
    monkeypatch.setenv("SAE_READ_ONLY", "1")
    app = visit("study", show="new")
    assert figures(app)
    assert not app.button


def test_a_study_runs_in_the_background_stops_resumes_and_is_deleted():
    app = visit("study", show="new")
    inputs = {box.label: box for box in app.number_input}
    inputs["Replicates"].set_value(1)
    inputs["Sampling rate"].set_value(2.0)
    next(group for group in app.button_group if group.label == "Models").set_value(["cs-fv"])
    control(app, "Start the study").click().run()
    ((name, study),) = Study.listed(Workspace().path).items()
    try:
        study.job.cancel()
        if not study.finished:
            app = visit("study", study=name)
            assert "has not finished" in said(app)
            control(app, "Resume").click().run()
        while study.job.running:
            time.sleep(0.2)
    finally:
        study.job.cancel()

    app = visit("study", study=name, show="tables", score="sample")
    assert float(app.dataframe[0].value.set_index("Group").loc["Nation", "Respondents"]) == 1_640
    control(app, "Delete for good").click().run()
    assert not study.path.exists()
