from sae_core.runs import Workspace
from sae_core.study.evaluation import running
from tests.study.test_evaluation import BASELINES_ONLY, read, simulated
from tests.ui.dashboard import NOT_A_NUMBER, control, figures, said, visit, words


def test_the_form_starts_an_evaluation(monkeypatch):
    monkeypatch.setattr(running.Evaluation, "resume", lambda self, scheduler: None)
    app = visit("fit", view="evaluate")
    control(app, "Industries").select(control(app, "Industries").options[0])
    control(app, "Start the evaluation").click().run()
    (started,) = running.Evaluation.listed(Workspace().path).values()
    assert (started.record["models"], started.record["predictors"]) == (["mv-plus"], [[], ["synthetic_rate"]])
    assert "has not finished" in said(app)


def test_the_form_starts_a_search(monkeypatch):
    monkeypatch.setattr(running.Evaluation, "resume", lambda self, scheduler: None)
    app = visit("fit", view="evaluate")
    control(app, "Industries").select(control(app, "Industries").options[0])
    app.toggle[-1].set_value(True).run()
    control(app, "Start the evaluation").click().run()
    (started,) = running.Evaluation.listed(Workspace().path).values()
    assert (started.record["searched"], started.record["predictors"]) == (["synthetic_rate"], [[]])


def test_both_rankings_are_shown_with_their_verdicts():
    running.evaluate(
        read(simulated()), out=Workspace().path / running.Evaluation.shelf / "one", **BASELINES_ONLY
    )
    app = visit("fit", view="evaluate", evaluation="one")
    assert "Direct" in list(app.dataframe[0].value["Candidate"])
    assert figures(app)[0]["data"][0]["name"] == "Best"
    assert not NOT_A_NUMBER.search(words(app) + app.dataframe[0].value.to_string())
    visit("fit", app, view="evaluate", evaluation="one", cells="unsampled")
    assert "Direct" not in list(app.dataframe[0].value["Candidate"])
