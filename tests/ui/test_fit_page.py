"""The Fit page. Real fits, and their cancelling, are in the browser's tests."""

import numpy as np
import pytest

from sae_core.jobs.job import Job
from sae_core.measures import Measure
from sae_core.models.registry import MODEL_NAMES, MODELS
from sae_core.runs import Workspace
from sae_core.ui.fit import form as fit_form
from tests.ui.dashboard import control, figures, said, values, visit
from tests.ui.made_up import made_up_run, made_up_survey


@pytest.fixture
def run():
    survey = made_up_survey(periods=("2020-01", "2020-02", "2020-03"), industries=("Mining", "Retail"))
    return made_up_run(Workspace().path / "june", survey, ("mv",), name="*June*")


@pytest.fixture
def launched(monkeypatch):
    folders = []
    monkeypatch.setattr(Job, "start", lambda job, *call: folders.append(job.folder))
    return folders


def ticked(app):
    return [box.key.rpartition(":")[2] for box in app.checkbox if box.value and ":model:" in (box.key or "")]


def box_of(app, model):
    return next(box for box in app.checkbox if (box.key or "").endswith(f":model:{model}"))


def test_the_choices_on_the_form_become_the_run(run, launched):
    app = visit("fit", run="june")
    control(app, "Industries").select("Retail").run()
    assert "Auto: MV+" in box_of(app, "auto").label.replace("\\", "")
    control(app, "From").select("2020-02").run()
    control(app, "Predictors").set_value([])
    control(app, "Name of the run").set_value("../July")
    next(box for box in app.number_input if box.label == "Seed").set_value(7).run()
    assert ticked(app) == ["auto"]
    box_of(app, "cs-fv").check().run()
    control(app, "Start the fit").click().run()

    started = Workspace().runs()[0]
    assert launched == [started.path]
    assert started.path.parent == Workspace().path
    assert (started.name, started.settings.seed) == ("../July", 7)
    assert started.settings.models == ("cs-plus", "cs-fv")
    assert "2 months" in started.settings.auto
    assert (started.survey.industries, started.survey.periods) == (["Retail"], ["2020-02", "2020-03"])
    assert started.survey.predictors == ()


def test_without_respondents_only_models_that_need_none_are_offered():
    made_up_run(Workspace().path / "acs", made_up_survey(respondents=False), ("cs-fv",))
    app = visit("fit", run="acs")
    assert ticked(app) == ["auto"]
    assert (box_of(app, "cs").disabled, box_of(app, "cs-fv").disabled) == (True, False)
    box_of(app, "auto").uncheck().run()
    assert control(app, "Start the fit").disabled


def test_models_that_cannot_take_means_say_so():
    made_up_run(Workspace().path / "pay", made_up_survey(measure=Measure("mean")), ("cs-plus",))
    app = visit("fit", run="pay")
    assert all(box_of(app, model).disabled for model in ("cs", "cs-fv", "mv"))
    assert sum("but the measure is mean" in caption.value for caption in app.caption) == sum(
        box_of(app, model).disabled for model in MODEL_NAMES
    )


def test_a_missing_engine_is_explained_before_anything_starts(run, monkeypatch):
    monkeypatch.setattr(fit_form, "why_unavailable", lambda name: "CmdStan is not installed.")
    app = visit("fit", run="june")
    control(app, "Engine").select("cmdstan").run()
    assert "CmdStan is not installed." in said(app)
    assert control(app, "Start the fit").disabled


def test_a_run_can_be_renamed_repeated_and_deleted(run, launched):
    app = visit("fit", view="runs")
    assert any(r"**\*June\***" in text.value for text in app.markdown)
    control(app, "New name").set_value("July")
    control(app, "Save").click().run()
    assert run.name == "July"
    control(app, "Repeat").click().run()
    app.button(key="Delete for good:june").click().run()
    assert [each.name for each in Workspace().runs()] == ["July (repeat)"]
    assert not app.exception


def test_a_blank_name_is_refused(run):
    app = visit("fit", view="runs")
    control(app, "New name").set_value(" ")
    control(app, "Save").click().run()
    assert run.name == "*June*"
    assert "must have from 1" in app.toast[0].value


def test_read_only_serves_finished_runs_and_changes_nothing(run, launched, monkeypatch):
    unfinished = Workspace().repeat("june")
    monkeypatch.setenv("SAE_READ_ONLY", "1")
    assert [button.label for button in visit("fit", view="new").button] == ["Open", "Open"]
    on_map = visit("map", run="june")
    assert figures(on_map)
    assert not on_map.get("file_uploader")
    assert "finished runs only" in said(visit("series", run=unfinished.id))


def test_each_model_is_offered_with_its_measured_coverage(run, monkeypatch):
    monkeypatch.setattr(fit_form, "coverage_note", lambda model: f"Coverage of {model.replace('-', ' ')}")
    captions = {caption.value for caption in visit("fit", run="june").caption}
    assert {f"Coverage of {model.replace('-', ' ')}" for model in MODEL_NAMES} <= captions


def drawn(app, *names):
    traces = [values(trace, "x") for trace in figures(app)[0]["data"] if trace["name"] in names]
    return np.sort(np.concatenate([[], *traces]))


@pytest.fixture
def trial():
    app = visit("data", source="example")
    app.selectbox("data:example").set_value("one-month").run()
    box_of(visit("fit", app), "fay-herriot").check()
    return app.toggle[0].set_value(True).run()


def test_a_trial_is_redrawn_for_a_predictor_beside_the_last_one_and_makes_no_run(trial):
    first = drawn(trial, "Sampled", "Imputed")
    assert (len(first), len(drawn(trial, "Before"))) == (51, 0)
    control(trial, "Predictors").set_value([]).run()
    np.testing.assert_array_equal(drawn(trial, "Before"), first)
    assert not np.allclose(drawn(trial, "Sampled", "Imputed"), first, rtol=0.02)
    assert not Workspace().runs()


def test_a_prior_reaches_the_trial_and_the_run(trial, launched):
    usual = drawn(trial, "Sampled").std()
    control(trial, "Priors of CS+ and MV+ to replace").set_value(["tau"]).run()
    for label, value in {"Centre of tau": 2.0, "Its spread": 0.01}.items():
        next(box for box in trial.number_input if box.label == label).set_value(value)
    if not MODELS["cs-plus"].uses_sampler:
        assert drawn(trial.run(), "Sampled").std() > 1.5 * usual
    control(trial, "Start the fit").click().run()
    assert Workspace().runs()[0].settings.options.priors == (("tau", 2.0, 0.01),)
