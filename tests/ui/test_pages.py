"""Every page that explores a run, on runs of every awkward shape."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sae_core.charts.diagnostics import explain, with_verdicts
from tests.ui.dashboard import control, figures, said, title, values, visit, words
from tests.ui.made_up import made_up_run, made_up_survey

MONTHS = ("2020-01", "2020-02", "2020-04")
MARKUP = "<b>x</b> **y** %{z} [a](b)"
VIEWS = [
    ("summary", {"view": "summary"}),
    ("series", {}), ("series", {"view": "all", "measure": "rate"}), ("industries", {}), ("map", {}),
    ("imputed", {}), ("shrinkage", {}), ("shrinkage", {"view": "gain"}),
    ("variances", {"span": "all"}), ("benchmarking", {}), ("compare", {}),
    ("diagnostics", {"view": "chains"}),
    ("diagnostics", {"view": "residuals"}),
]  # fmt: skip
NOTHING_TO_SHOW = {"industries": "one industry", "compare": "one model"}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    home = tmp_path_factory.mktemp("runs")
    plain = dict.fromkeys((MARKUP, "01001", "NA", *"abcde"), "")
    many = {f"Area {number}": f"Region {number % 51}" for number in range(3144)}
    states = made_up_survey(periods=MONTHS, industries=("Mining", MARKUP))
    surveys = {
        "states": (states, ("cs", "mv"), {}),
        "bare": (made_up_survey(plain, respondents=False), ("cs-fv",), {}),
        "marked": (
            made_up_survey(
                dict.fromkeys([MARKUP + end for end in ("a", "b", "c", "", "d")], MARKUP + "!"),
                MONTHS,
                ("Mining", MARKUP),
            ),
            ("cs", "mv"),
            {},
        ),
        "mining": (made_up_survey(periods=("2020-02", "2020-05"), industries=("Mining",)), ("cs",), {}),
        "many": (made_up_survey(many), ("cs",), {}),
        "troubled": (made_up_survey(periods=MONTHS), ("cs",), {"converged": False, "failing": ["2020-02"]}),
    }
    return {
        name: made_up_run(home / name, survey, models, **more)
        for name, (survey, models, more) in surveys.items()
    }


@pytest.fixture(autouse=True)
def workspace(runs, private_workspace, monkeypatch):
    monkeypatch.setenv("SAE_WORKSPACE", str(runs["states"].path.parent))


@pytest.mark.parametrize("run", ["states", "bare", "many", "troubled"])
@pytest.mark.parametrize(("page", "query"), VIEWS)
def test_a_page_draws_a_chart_or_says_why_not(tab, run, page, query):
    app = visit(page, tab, run=run, **query)
    assert not app.error
    if run != "states" and page in NOTHING_TO_SHOW:
        assert NOTHING_TO_SHOW[page] in said(app)
    else:
        assert figures(app)
        assert app.get("download_button")
    if run == "troubled" and page not in NOTHING_TO_SHOW:
        assert "converge" in said(app)


@pytest.mark.parametrize(("page", "query"), VIEWS)
def test_names_never_reach_a_chart_as_markup(tab, page, query):
    drawn = json.dumps(
        figures(visit(page, tab, run="marked", industry=MARKUP, industries=MARKUP, area=MARKUP, **query))
    )
    assert "<b>x" not in drawn
    assert "%{z}" not in drawn
    assert "&lt;b&gt;x" in drawn


def test_a_link_chooses_the_series(runs):
    app = visit(
        "series",
        run="states",
        industry="Mining",
        area="South",
        level="region",
        model="cs",
        models="cs",
        measure="rate",
    )
    assert title(app) == "South · Mining"
    lines = {trace["name"]: trace for trace in figures(app)[0]["data"]}
    assert "MV" not in lines
    rows = runs["states"].estimates.query("model == 'cs' and industry == 'Mining' and domain == 'South'")
    rates = list(rows["estimate"] / rows["offset"])
    np.testing.assert_allclose(values(lines["CS"], "y"), [*rates[:2], np.nan, rates[2]])


def test_a_choice_is_written_to_the_url_with_the_rest_of_the_view():
    app = visit("series", run="states")
    app.selectbox("selection:area").select("Ohio").run()
    assert title(app).startswith("Ohio")
    assert (app.query_params["area"], app.query_params["model"]) in [(["Ohio"], ["mv"]), ("Ohio", "mv")]


def test_a_stale_link_falls_back_and_says_so():
    app = visit("series", run="states", area="Atlantis", industry="Alchemy", model="none", measure="?")
    assert figures(app)
    assert "Atlantis" in app.toast[0].value


@pytest.mark.parametrize("run", ["gone", "../states"])
def test_an_unknown_run_is_reported(run):
    app = visit("series", run=run)
    assert "cannot be opened" in said(app)
    assert not figures(app)


def test_the_app_opens_on_the_simulated_example():
    app = visit("summary")
    assert any("**simulated**" in text.value for text in app.markdown)
    assert "Simulated" in figures(app)[0]["layout"]["title"]["subtitle"]["text"]


def test_benchmarking_opens_on_the_region_of_the_area_in_view():
    assert title(visit("benchmarking", run="states", area="Ohio")).startswith("Midwest")


def test_the_map_ranks_areas_that_have_no_shapes():
    assert visit("map", run="bare").get("file_uploader")
    assert "error_x" in figures(visit("map", run="bare"))[0]["data"][0]


def test_the_map_names_areas_that_match_no_uploaded_shape(runs):
    square = [[[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]]
    feature = {"properties": {"code": "01001"}, "geometry": {"type": "Polygon", "coordinates": square}}
    app = visit("map", run="bare")
    upload = ("areas.geojson", json.dumps({"features": [feature]}).encode(), "application/json")
    app.get("file_uploader")[0].set_value(upload).run()
    colleague = visit("map", run="bare")
    control(app, "Remove the uploaded shapes").click().run()
    assert "Not on the map" in said(colleague)
    assert "NA; a; b" in said(colleague)
    assert "01001" not in said(colleague)
    assert "Not on the map" not in said(app)


def test_a_change_needs_the_calendar_month_before():
    assert figures(visit("map", run="states", quantity="change", period="2020-02"))
    assert "No area has this figure" in said(visit("map", run="states", quantity="change", period="2020-04"))


def test_compare_puts_the_largest_difference_first():
    table = visit("compare", run="states").dataframe[0].value
    assert table["difference_in_se"].abs().is_monotonic_decreasing


def test_compare_shows_coefficients_only_where_they_move():
    assert "Coefficients over time" in title(visit("compare", run="states", view="coefficients"))
    assert "No model in this run" in said(visit("compare", run="troubled", view="coefficients"))


def test_runs_with_no_industry_in_common_are_not_compared():
    assert "no estimates for this industry" in said(visit("compare", run="states", other_run="bare"))


def test_compare_opens_on_the_newest_period_that_both_runs_have():
    assert title(visit("compare", run="mining", other_run="states", period="2020-05")).endswith("2020-02")
    assert title(visit("compare", run="states", other_run="mining")).endswith("Mining · 2020-02")


def test_the_table_beside_the_map_names_the_rate_that_is_shown(tab):
    assert (
        "Openings rate"
        in visit("map", tab, run="states", quantity="openings-rate").dataframe[0].proto.columns
    )


def test_diagnostics_lists_the_worst_fit_first_and_explains_it():
    app = visit("diagnostics", run="troubled", period="2020-02")
    assert list(app.dataframe[0].value["verdict"]) == ["Failed", "Not converged", "Not converged"]
    assert "too few sampled domains" in said(app)
    assert "The chains disagree" in said(visit("diagnostics", run="troubled"))


def test_diagnostics_shows_the_parameters_of_one_fit():
    table = visit("diagnostics", run="states", model="mv", view="parameters").dataframe[0].value
    assert list(table["parameter"]) == ["tau", "beta", "beta", "beta"]


def test_series_opens_with_the_direct_estimates_and_the_best_model_alone():
    def lines(**query):
        return {
            trace["name"]
            for trace in figures(visit("series", **query))[0]["data"]
            if trace.get("mode", "").startswith("lines")
        }

    assert lines() == {"MV+"}
    assert lines(models=["cs", "mv"]) == {"MV+", "CS", "MV"}


def test_compare_opens_on_the_two_best_models():
    assert title(visit("compare")).startswith("Job openings · MV+ against CS+")


def test_diagnostics_says_when_only_a_parameter_failed_to_converge(runs):
    fit = with_verdicts(runs["bare"].fits.assign(converged=False, max_parameter_rhat=1.2)).iloc[0]
    assert "not on one of the model's parameters (its R-hat is 1.200" in explain(fit)


def test_controls_charts_and_tables_use_the_runs_own_words_and_codes(tab, runs):
    labels = {
        "indicator": "Vacancies",
        "area": "district",
        "size": "jobs",
        "industry": "sector",
        "top": "Wales",
    }
    survey = replace(runs["states"].survey, labels=labels, codes={"Ohio": "W06"})
    made_up_run(runs["states"].path.parent / "worded", survey)
    series = visit("series", tab, run="worded")
    assert {"Wales", "Ohio · W06"} <= set(control(series, "District").options)
    assert control(series, "Sector")
    shrinkage = visit("shrinkage", tab, run="worded")
    assert figures(shrinkage)[0]["layout"]["xaxis"]["title"]["text"] == "Jobs"
    on_map = visit("map", tab, run="worded")
    assert title(on_map).startswith("Vacancies · Rate")
    assert "W06" in set(on_map.dataframe[0].value["code"])


def test_the_map_says_which_property_it_matched_and_keeps_another_choice_for_a_colleague(tab, runs):
    survey = made_up_survey({str(number): "" for number in range(1, 13)})
    run = made_up_run(runs["states"].path.parent / "numbered", survey)
    shapes = Path(__file__).parents[1] / "survey" / "side_files" / "map-codes-and-row-ids.geojson"
    (run.path / "shapes.geojson").write_bytes(shapes.read_bytes())
    app = visit("map", run="numbered")
    assert "“district_no”" in words(app).replace("\\", "")
    assert "Not on the map" not in said(app)
    app.selectbox("shapes:property").select("id").run()
    assert "“id”" in words(visit("map", tab, run="numbered"))
