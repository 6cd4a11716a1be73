import pytest

from sae_core.measures import Measure
from sae_core.runs import Workspace
from tests.ui.dashboard import NOT_A_NUMBER, figures, said, title, values, visit, words
from tests.ui.made_up import made_up_run, made_up_survey


def subtitle(app):
    return figures(app)[0]["layout"]["title"]["subtitle"]["text"]


def test_the_example_is_adjusted_on_series_and_change(tab):
    chosen = {"industry": "Construction", "area": "Nation", "level": "nation", "model": "mv"}
    lines = []
    for adjusted in ("no", "stl"):
        app = visit("series", tab, adjusted=adjusted, **chosen)
        lines.append(next(values(trace, "y") for trace in figures(app)[0]["data"] if trace["name"] == "MV"))
    before, after = (abs((line[1:] / line[:-1] - 1)[10::12].mean()) for line in lines)
    assert after < before / 3
    assert "Seasonally adjusted by STL" in subtitle(app)
    assert "Seasonally adjusted by STL" in subtitle(visit("change", tab, adjusted="stl", **chosen))


def test_the_example_has_ranks_chances_and_groups(tab):
    assert "variation in the true ranks" in words(visit("map", tab, quantity="rank"))
    app = visit("map", tab, quantity="above", against="figure", figure="0")
    assert title(app).startswith("Job openings · Chance of being above 0%")
    assert app.dataframe[0].value["probability_above"].median() == 100
    table = visit("map", tab, quantity="groups", member=["Ohio", "Midwest (region)"]).dataframe[0].value
    assert {"The areas picked", "Gulf Coast"} <= set(table["domain"])


@pytest.mark.parametrize(("measure", "offsets"), [(Measure("share", 100), True), (Measure("mean"), False)])
def test_a_short_run_of_shares_or_means_without_shapes(tab, measure, offsets):
    regions = {f"Area {number}": "North" for number in range(8)}
    survey = made_up_survey(regions, ["2020Q1", "2020Q2"], measure=measure, offsets=offsets)
    run = made_up_run(Workspace().path / "short", survey)
    assert "too short to adjust" in said(visit("series", tab, run=run.id, adjusted="x13"))
    for quantity in ("rank", "above", "groups"):
        app = visit("map", tab, run=run.id, quantity=quantity, member="Area 1")
        assert len(figures(app)) == (offsets or quantity != "groups")
        assert not NOT_A_NUMBER.search(words(app))
