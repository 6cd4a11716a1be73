"""A result never outlives the code that made it, and no table mixes two versions."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest
from pandas.testing import assert_frame_equal

import sae_core as sae
from sae_core.models.registry import get_model
from sae_core.models.solve import prepare
from sae_core.paths import DATA_DIR, PACKAGE, STAN_DIR
from sae_core.runs import RunSettings, Workspace, destination, plan
from sae_core.runs.fitting import complete_run
from sae_core.runs.plan import plan_fits
from sae_core.runs.versions import meaning
from tests.runs.support import RELEASED, contents


def test_comments_docstrings_and_layout_mean_nothing():
    plain = "def f(x):\n    return g(x, 'a') * 2\n"
    dressed = '"""Doc."""\n\ndef f(x):  # Why.\n    """Doc."""\n    return (\n  g(x, "a",)\n * 2)\n'
    assert meaning(plain) == meaning(dressed)
    for old, new in [("2", "2.0"), ("*", "+"), ("'a'", "a"), ("g(x, 'a')", "g('a', x)")]:
        assert meaning(plain.replace(old, new)) != meaning(plain)


def test_a_message_or_a_type_means_nothing_but_the_rule_that_raises_it_does():
    source = (
        'def f(x: int):\n    if x > 2:\n        raise E(f"{x} is too large")\n    return ["It is odd."]\n'
    )
    for old, new in [("too large", "above {limit}"), ("It is odd.", "Look again."), ("int", "float")]:
        assert meaning(source.replace(old, new)) == meaning(source)
    assert meaning(source.replace("2", "3")) != meaning(source)


def test_only_the_code_that_decides_a_result_changes_its_version(tmp_path):
    for source in (PACKAGE, STAN_DIR):
        shutil.copytree(source, tmp_path / source.name)
    (tmp_path / "data").mkdir()
    shutil.copy(DATA_DIR / "states.csv", tmp_path / "data")
    edits = {
        "sae_core/cli/fit.py": "UNUSED = 1",
        "sae_core/survey/types.py": "UNUSED = 1",
        "sae_core/models/mv.py": "UNUSED = 1",
        "sae_core/models/cs.py": "# A comment.",
        "sae_core/models/results.py": "INTERVAL_QUANTILES = (0.1, 0.9)",
        "sae_core/areas.py": "UNUSED = 1",
        "sae_core/sampling/stanli_engine.py": "UNUSED = 1",
        "stan/cs.stan": "generated quantities { real unused = 1; }",
    }
    script = f"""
from sae_core.runs import versions
before = versions.code_version("cs", "stanli")
for name, line in {edits}.items():
    with open(name, "a") as file:
        print(line, file=file)
    versions._python_version.cache_clear()
    print(before != (before := versions.code_version("cs", "stanli")))
"""
    options = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(tmp_path)}, "text": True}
    changed = subprocess.check_output([sys.executable, "-c", script], **options).split()
    assert changed == ["False"] * 4 + ["True"] * 4


def test_the_key_covers_what_the_sampler_is_given(survey, monkeypatch):
    def keys():
        return {fit.key for fit in plan_fits(survey, RunSettings())}

    def other_prior(self, fit):
        data, coordinates = usual(self, fit)
        return {**data, "phi_scale": 0.3}, coordinates

    before, usual = keys(), type(get_model("cs")).stan_input
    assert keys() == before
    monkeypatch.setattr(type(get_model("cs")), "stan_input", other_prior)
    assert not keys() & before


def test_only_a_fit_that_has_changed_since_the_earlier_run_is_prepared_again(survey, unbroken, monkeypatch):
    table = survey.table.copy()
    table.loc[table.query("level == 'domain' and n > 0").index[-1], "estimate"] += 1
    changed, settings, prepared = replace(survey, table=table), unbroken.settings, []
    afresh = [fit.key for fit in plan_fits(changed, settings)]
    monkeypatch.setattr(plan, "prepare", lambda *given: prepared.append(given) or prepare(*given))
    assert [fit.key for fit in plan_fits(changed, settings, unbroken.record["fits"])] == afresh
    assert len(prepared) == len(set(afresh) - set(unbroken.fits["key"])) == 1 < len(afresh)


@pytest.fixture
def half_done(tmp_path):
    """A run of the first release, interrupted with one fit still to make, and with a decision."""
    path = shutil.copytree(RELEASED / "format-1", tmp_path / "run")
    record = json.loads((path / "run.json").read_text())
    record["state"], record["fits"][0]["state"] = "interrupted", "pending"
    shutil.rmtree(path / "fits" / record["fits"][0]["key"])
    (path / "run.json").write_text(json.dumps(record))
    return sae.open_run(path)


def resume(run, path=None):
    return complete_run(
        path or run.path, plan.plan_run(run.survey, run.settings), run.name, [], jobs=1, quiet=True
    )


def test_resuming_a_released_run_mixes_nothing_and_loses_nothing(half_done, tmp_path, capsys):
    path, estimates, draws = half_done.path, half_done.estimates, half_done.theta_draws("mv")[1]
    decisions, run_id = contents(path / "decisions"), half_done.id
    run = resume(half_done)
    assert "2 finished fits from another version" in capsys.readouterr().err
    assert any("earlier/1" in warning for warning in run.warnings)
    assert_frame_equal(run.estimates, resume(half_done, tmp_path / "fresh").estimates, check_exact=True)
    assert {home.name for home in (path / "fits").iterdir()} == set(run.fits["key"])
    assert (run.id, contents(path / "decisions")) == (run_id, decisions)

    earlier = sae.open_run(path / "earlier" / "1")
    assert_frame_equal(earlier.estimates, estimates, check_exact=True)
    assert (earlier.theta_draws("mv")[1] == draws).all()
    assert len(resume(run).record["earlier"]) == 1
    Workspace(tmp_path).delete(run_id)
    assert not path.exists()


def test_a_kill_while_setting_fits_aside_loses_none(half_done, monkeypatch):
    def kill(path):
        raise KeyboardInterrupt

    estimates = half_done.estimates
    with monkeypatch.context() as patch:
        patch.setattr(destination, "editing_record", kill)
        with pytest.raises(KeyboardInterrupt):
            resume(half_done)
    assert_frame_equal(sae.open_run(half_done.path).estimates, estimates)
    assert [each["path"] for each in resume(half_done).record["earlier"]] == ["earlier/1"]


def test_the_same_file_read_in_another_way_is_another_run(unbroken, table_file):
    otherwise = sae.read_survey(table_file, columns={"variance": None, "se": "variance"})
    with pytest.raises(sae.InputError, match="read its input differently"):
        sae.fit(otherwise, out=unbroken.path)
