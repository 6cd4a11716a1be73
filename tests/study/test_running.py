import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sae_core.errors import FitError, InputError
from sae_core.models.registry import MODELS
from sae_core.study import folder, replicate, running, tables
from sae_core.study.designs import DESIGNS
from sae_core.study.replicate import StudySettings, suitable_models
from sae_core.study.scoring import summarise
from sae_core.study.summary import DOMAINS, NATION, read_summary


@pytest.fixture
def solved(monkeypatch):
    """The real fits that are made, as (model, period)."""
    calls, solve = [], replicate.solve

    def counting(problem, model, **options):
        calls.append((model.name, problem.period))
        return solve(problem, model, **options)

    monkeypatch.setattr(replicate, "solve", counting)
    return calls


@pytest.mark.slow
def test_every_one_month_model_beats_the_direct_estimator(tmp_path):
    summary, errors = running.run_study(StudySettings(DESIGNS["paper"], replicates=5), tmp_path, jobs=1)
    assert not errors
    assert not tables.troubles(summary)
    for model in suitable_models(DESIGNS["paper"]):
        score = summary.score(model)
        assert score["replicates"] == 5
        assert score["ratio"] < 0.95, model
        assert score["coverage"] > 0.55, model
    stored = read_summary(tmp_path)
    pd.testing.assert_frame_equal(stored.scores, summary.scores, rtol=1e-4, check_dtype=False)
    assert list(tables.by_group(stored, "ratio").set_index("Group").loc[DOMAINS, ["CS, paper"]]) == ["0.68"]


@pytest.mark.slow
def test_joint_models_beat_the_direct_estimator_and_are_revised(tmp_path, monkeypatch, solved):
    design = dataclasses.replace(DESIGNS["monthly-shock"], months=3, shock_month=2)
    monkeypatch.setitem(DESIGNS, design.name, design)
    monkeypatch.setattr(running, "REVISION_LAGS", (1,))
    joint = [name for name, model in MODELS.items() if model.joint]
    settings = StudySettings(design, replicates=1, models=("cs", *joint))
    running.run_study(settings, tmp_path, jobs=1)
    solved.clear()
    summary, errors = running.run_study(dataclasses.replace(settings, models=("mv",), revisions=1), tmp_path)

    assert not errors
    assert solved == [("mv", "2017-01:2017-03")]
    assert list(summary.scores["view"].unique()) == ["level", "change", "newest", "shock", "forecast"]
    for model in ("cs", *joint):
        assert summary.score(model)["ratio"] < 1, model
        change = summary.score(model, view="change")
        assert change["ratio"] < 1, model
        assert change["coverage"] > 0.6, model
    revision = summary.revisions.set_index("group").loc[DOMAINS]
    assert (revision["method"], revision["lag"]) == ("mv", 1)
    assert 0 < revision["in_standard_errors"] < 1
    # The shock comes in the last month, so a forecast that had seen that month's sample would not miss it.
    forecast, newest = (summary.score("mv", view=view)["relative_bias"] for view in ("forecast", "newest"))
    assert forecast > newest + 0.3


@pytest.mark.slow
def test_a_study_resumes_and_grows_without_fitting_anything_twice(tmp_path, monkeypatch, solved):
    settings = StudySettings(DESIGNS["paper"], replicates=2, models=("cs-fv",))
    store = folder.store_result

    def stop_at_the_second(path, entry, table):
        if entry.replicate == 2:
            raise KeyboardInterrupt
        store(path, entry, table)

    with monkeypatch.context() as patch:
        patch.setattr(folder, "store_result", stop_at_the_second)
        with pytest.raises(KeyboardInterrupt):
            running.run_study(settings, tmp_path / "stopped", jobs=1)
    solved.clear()
    resumed, _ = running.run_study(settings, tmp_path / "stopped", jobs=1)
    assert len(solved) == 1
    unbroken, _ = running.run_study(settings, tmp_path / "whole", jobs=2)
    pd.testing.assert_frame_equal(resumed.scores, unbroken.scores)

    solved.clear()
    more = dataclasses.replace(settings, replicates=1, models=("cs-fv", "cs"))
    grown, _ = running.run_study(more, tmp_path / "stopped", jobs=1)
    assert solved == [("cs", "")]
    assert [grown.score(model)["replicates"] for model in ("cs-fv", "cs")] == [2, 1]

    monkeypatch.setattr(folder, "behaviour", lambda method: "changed")
    assert ("cs", 1) in [
        (entry.method, entry.replicate) for entry in running.lacking(more, tmp_path / "stopped")
    ]


def test_a_fit_that_fails_is_counted_and_left_out(tmp_path, monkeypatch):
    def fail(*arguments, **options):
        raise FitError("Too few domains.")

    monkeypatch.setattr(replicate, "solve", fail)
    summary, errors = running.run_study(
        StudySettings(DESIGNS["rare"], replicates=1, models=("cs",)), tmp_path
    )
    assert not errors
    assert tables.troubles(summary) == ["1 of 1 CS fits failed and are left out: Too few domains."]
    assert summary.score("cs") is None
    assert np.isfinite(summary.score("synthetic", NATION)["rmse"])


def test_results_of_different_studies_are_never_pooled(tmp_path):
    settings = StudySettings(DESIGNS["paper"], replicates=1, models=("cs",))
    folder.write_settings(tmp_path, settings)
    assert folder.read_settings(tmp_path) == settings
    others = {
        "seed": dataclasses.replace(settings, seed=2),
        "design's settings": dataclasses.replace(settings, design=settings.design.adjusted(sampling_rate=2)),
        "population or samples": StudySettings(dataclasses.replace(settings.design, rate_scale=2)),
    }
    for words, other in others.items():
        with pytest.raises(InputError, match=f"differs in its {words}"):
            running.run_study(other, tmp_path)

    record = tmp_path / folder.RECORD
    record.write_text(json.dumps(json.loads(record.read_text()) | {"format": 2}))
    with pytest.raises(InputError, match="from a newer SAE Counts"):
        running.run_study(settings, tmp_path)


def test_other_files_are_left_alone(tmp_path):
    (tmp_path / "scores.csv").write_text("mine")
    with pytest.raises(InputError, match="holds other files"):
        running.run_study(StudySettings(DESIGNS["paper"]), tmp_path)
    assert [file.name for file in tmp_path.iterdir()] == ["scores.csv"]


def test_quick_fits_are_never_lengthened_and_are_not_called_unconverged(tmp_path, monkeypatch):
    diagnostics, solve = [], replicate.solve

    def watched(*arguments, **options):
        result = solve(*arguments, **options)
        diagnostics.append(result.diagnostics)
        return result

    monkeypatch.setattr(replicate, "solve", watched)
    sampler = dataclasses.replace(replicate.QUICK_SAMPLER, draws=30)
    settings = StudySettings(DESIGNS["rare"], 1, sampler, replicates=1, models=("cs-fv",), quick=True)
    summary, _ = running.run_study(settings, tmp_path)
    assert [(one.attempts, one.converged) for one in diagnostics] == [(1, False)]
    assert summary.record["quick"]
    assert not tables.troubles(summary)
    assert summary.record["methods"]["cs-fv"]["seconds"] > 0
    with pytest.raises(InputError, match="differs in its use of quick fits"):
        running.run_study(dataclasses.replace(settings, quick=False), tmp_path)


def test_a_study_of_the_first_release_opens_and_is_never_mixed_with_new_results(tmp_path):
    """The folder was written by the first release: one replicate of the rare design under CS-FV."""
    path = shutil.copytree(Path(__file__).with_name("first_release"), tmp_path / "studies" / "old")
    study = running.Study.listed(tmp_path)["old"]
    assert study.finished
    written = read_summary(path)
    assert list(tables.overview(written)["Method"]) == ["Direct", "Synthetic", "Fay-Herriot", "CS-FV"]
    assert summarise(path).score("cs-fv")["rmse"] == pytest.approx(written.score("cs-fv")["rmse"], rel=1e-4)

    assert folder.outdated(path, ["cs-fv", "cs"]) == ["cs-fv"]
    summary, _ = running.run_study(dataclasses.replace(folder.read_settings(path), models=("cs",)), path)
    assert summary.methods == ["direct", "synthetic", "fay-herriot", "cs"]
    assert summary.score("direct")["rmse"] == pytest.approx(written.score("direct")["rmse"], rel=1e-4)


def test_a_study_of_the_second_release_opens_whole_whatever_has_changed_since(tmp_path):
    """The folder was written by that release: one replicate of the rare design under CS+."""
    workspace = shutil.copytree(Path(__file__).with_name("second_release"), tmp_path / "workspace")
    (study,) = running.Study.listed(workspace).values()
    written, rescored = read_summary(study.path), summarise(study.path)
    assert study.finished
    assert written.methods == rescored.methods == ["direct", "synthetic", "fay-herriot", "cs-plus"]
    for column in ("rmse", "coverage", "ratio_best"):
        assert list(rescored.scores[column]) == pytest.approx(list(written.scores[column]), 1e-4, nan_ok=True)
    study.delete()
    assert not running.Study.listed(workspace)
