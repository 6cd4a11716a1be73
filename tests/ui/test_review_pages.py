"""The Review and Change pages, on runs of every awkward shape."""

import json

import pytest

from sae_core.measures import Measure
from sae_core.review.decisions import record
from tests.ui.dashboard import control, figures, said, visit
from tests.ui.made_up import made_up_run, made_up_survey

MARKUP = "<b>x</b> **y** [a](b)"
QUARTERS = ("2019Q4", "2020Q1", "2020Q2", "2020Q3", "2020Q4")
FEW = dict.fromkeys((MARKUP, "01001", "NA"), "North") | dict.fromkeys("abcde", "South")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("runs")
    made_up_run(home / "quarters", made_up_survey(FEW, QUARTERS, ("Mining", MARKUP)), ("cs", "mv"))
    made_up_run(home / "bare", made_up_survey(dict.fromkeys(FEW, ""), respondents=False), ("cs-fv",))
    made_up_run(home / "many", made_up_survey({f"Area {n}": f"Region {n % 51}" for n in range(3144)}))
    made_up_run(
        home / "troubled", made_up_survey(FEW, ("2018", "2019", "2020")), converged=False, failing=["2018"]
    )
    return home


@pytest.fixture(autouse=True)
def workspace(home, private_workspace, monkeypatch):
    monkeypatch.setenv("SAE_WORKSPACE", str(home))


@pytest.fixture
def own_run(tmp_path, monkeypatch):
    monkeypatch.setenv("SAE_WORKSPACE", str(tmp_path))
    return made_up_run(tmp_path / "own", made_up_survey(FEW, QUARTERS))


@pytest.mark.parametrize("run", ["quarters", "bare", "many", "troubled"])
def test_review_shows_flags_checks_and_exports(run):
    app = visit("review", run=run, flag="all")
    assert len(app.dataframe[0].value)
    assert figures(app) or run == "troubled"
    assert "<b>x" not in json.dumps(figures(app))
    grades = visit("review", run=run, view="checks").table[0].value["Grade"]
    assert "fail" in grades.iloc[0] or run != "troubled"
    assert len(visit("review", run=run, view="export").get("download_button")) == 2


@pytest.mark.parametrize(
    ("run", "view", "reason"),
    [
        *(("quarters", view, "") for view in ("areas", "one", "rates", "annual")),
        ("troubled", "areas", "did not converge"),
        ("troubled", "annual", "every month"),
        ("many", "rates", ""),
        ("bare", "rates", ""),
        ("bare", "areas", "no change to show"),
    ],
)
def test_change_shows_a_table_or_says_why_not(run, view, reason):
    app = visit("change", run=run, view=view, area=MARKUP)
    assert reason in said(app) if reason else len(app.dataframe[0].value)
    assert "<b>x" not in json.dumps(figures(app))


@pytest.mark.parametrize(("model", "treatment"), [("cs", "treated as independent"), ("mv", "joint draws")])
def test_a_change_says_how_it_was_taken(model, treatment):
    notes = " ".join(caption.value for caption in visit("change", run="quarters", model=model).caption)
    assert treatment in notes
    assert "seasonally adjusted" in notes


def test_revisions_are_taken_against_another_run(own_run):
    made_up_run(own_run.path.with_name("earlier"), made_up_survey(FEW, QUARTERS[:2]))
    table = visit("change", run="own", view="revisions", earlier_run="earlier").dataframe[0].value
    assert set(table["period"]) == set(QUARTERS[:2])


def test_a_correction_opens_on_the_cell_in_view_though_a_colleague_decided_it(own_run):
    app = visit("review", run="own", flag="imputed")
    seen = app.dataframe[0].value.iloc[0]
    same_cell = own_run.estimates.merge(seen[["domain", "period"]].to_frame().T)
    record(own_run, "accept", same_cell.assign(flag="imputed"), "A colleague was quicker.")
    control(app, "Correct or exclude").click().run()
    keys = [box.key for box in app.number_input if box.key.startswith("edit:")]
    assert f"{seen['period']!r}, 'domain', {seen['domain']!r}" in keys[0]


def test_a_decision_needs_a_note_and_is_on_the_flag_that_its_maker_saw(own_run):
    app = visit("review", run="own", flag="imputed")
    seen = app.dataframe[0].value.iloc[0]
    control(app, "Suppress cell").click().run()
    assert "needs a note" in said(app)
    assert own_run.ledger.decisions.empty

    same_cell = own_run.estimates.merge(seen[["domain", "period"]].to_frame().T)
    record(own_run, "accept", same_cell.assign(flag="imputed"), "A colleague was quicker.")
    control(app, "Note").set_value("Too weak.")
    control(app, "Suppress cell").click().run()
    decisions = own_run.ledger.decisions
    assert decisions["action"].tolist() == ["accept", "suppress"]
    assert decisions.iloc[1][["domain", "period", "note"]].tolist() == [
        seen["domain"],
        seen["period"],
        "Too weak.",
    ]


def test_a_cell_with_no_flag_can_be_suppressed(own_run):
    app = visit("review", run="own", view="decisions", area="01001", period="2020Q2")
    control(app, "Note").set_value("Late returns.")
    control(app, "Suppress cell").click().run()
    assert app.dataframe[0].value[["action", "domain", "period"]].to_numpy().tolist() == [
        ["Suppressed", "01001", "2020Q2"]
    ]


def test_a_read_only_server_takes_no_decision(monkeypatch):
    monkeypatch.setenv("SAE_READ_ONLY", "1")
    app = visit("review", run="quarters", flag="all")
    assert figures(app)
    assert not [button for button in app.button if button.label.startswith(("Accept", "Suppress"))]


def test_thresholds_come_from_the_link():
    def count(**query):
        return len(visit("review", run="quarters", flag="caution", **query).dataframe[0].value)

    assert count(caution_cv="5%") > count()
    assert "must be a number" in said(visit("review", run="quarters", far="lots"))


@pytest.mark.parametrize(("measure", "offsets"), [(Measure("share", 100), True), (Measure("mean"), False)])
def test_shares_and_means_are_shown_on_their_own_scale(tmp_path, monkeypatch, measure, offsets):
    monkeypatch.setenv("SAE_WORKSPACE", str(tmp_path))
    survey = made_up_survey(FEW, QUARTERS, measure=measure, offsets=offsets, respondents=offsets)
    made_up_run(tmp_path / "own", survey, ("cs-plus",))
    assert figures(visit("review", run="own", flag="all"))
    assert len(visit("review", run="own", view="export").get("download_button")) == 2
    apps = {view: visit("change", run="own", view=view) for view in ("areas", "one", "rates", "annual")}
    assert all(len(app.dataframe[0].value) for app in apps.values())
    assert ("relative" in apps["areas"].dataframe[0].value) == offsets
    assert ("percentage points" in json.dumps(figures(apps["areas"]))) == offsets
