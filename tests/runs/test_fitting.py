import json
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import sae_core as sae
from sae_core.models.options import ModelOptions
from sae_core.models.results import ESTIMATE_COLUMNS
from sae_core.runs import RunSettings, plan
from sae_core.runs.plan import plan_fits, schedule
from sae_core.sampling.settings import SamplerSettings
from tests.runs.support import contents


@pytest.fixture
def no_fitting(monkeypatch):
    def refuse(function, tasks, *arguments, **options):
        assert not tasks

    monkeypatch.setattr("sae_core.jobs.job.run_tasks", refuse)


def test_the_folder_holds_what_the_interface_promises(unbroken, survey):
    record = json.loads((unbroken.path / "run.json").read_text())
    assert (record["format"], record["state"], record["seed"], record["engine"]) == (1, "done", 1, "stanli")
    assert record["input"]["sha256"] == survey.sha256
    assert [fit["period"] for fit in record["fits"]] == ["2014-01", "2014-02", "2014-03"]
    assert all(
        fit["seconds"] > 0 and fit["min_ess"] >= 400 and fit["max_rhat"] < 1.05 for fit in record["fits"]
    )
    written = pd.read_csv(unbroken.path / "estimates.csv", converters={"estimate": float})
    assert list(written) == [*ESTIMATE_COLUMNS, "converged"]
    assert written["estimate"].tolist() == unbroken.estimates["estimate"].tolist()
    assert_frame_equal(unbroken.survey.table, survey.table)


def test_a_script_with_no_main_guard_gets_the_same_estimates_on_two_workers(unbroken, table_file, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        f"import sae_core as sae\nprint('top')\nrun = sae.fit(sae.read_survey({str(table_file)!r}), jobs=2)\n"
        "run.estimates.to_pickle('estimates.pickle')\nprint(run.path)"
    )
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True, check=True)
    top, temporary = done.stdout.splitlines()
    assert top == "top"
    assert not (tmp_path / temporary).exists()
    assert_frame_equal(pd.read_pickle(tmp_path / "estimates.pickle"), unbroken.estimates, check_exact=True)


def test_a_fit_depends_on_the_seed_and_not_on_its_neighbours_or_threads(unbroken, survey):
    february = unbroken.estimates.query("period == '2014-02'").reset_index(drop=True)
    alone, reseeded = (sae.fit(survey, periods="2014-02", seed=seed, jobs=2, quiet=True) for seed in (1, 2))
    assert_frame_equal(alone.estimates, february, check_exact=True)
    assert (reseeded.estimates["estimate"] != february["estimate"]).all()


def test_unchanged_months_are_reused_when_a_month_is_added_and_one_revised(unbroken, table, tmp_path):
    may = shutil.copytree(unbroken.path, tmp_path / "may")
    table = pd.concat([table.query("period == '2014-03'").assign(period="2014-04"), table])
    table.loc[table["period"] == "2014-03", "estimate"] += 1
    june = sae.fit(sae.read_survey(table), out=tmp_path / "june", jobs=1, quiet=True)
    assert june.fits["reused"].tolist() == [True, True, False, False]
    shutil.rmtree(may)
    before = "period < '2014-03'"
    assert_frame_equal(june.estimates.query(before), unbroken.estimates.query(before), check_exact=True)
    assert np.array_equal(*(run.theta_draws("cs", periods="2014-01")[1] for run in (june, unbroken)))


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 2},
        {"options": ModelOptions(intercept=False)},
        {"options": ModelOptions(phi_scale=0.2)},
        {"options": ModelOptions(benchmark="none")},
        {"sampler": SamplerSettings(draws=77)},
        {"models": ("cs-fv",)},
    ],
)
def test_no_fit_stands_for_one_with_other_settings(survey, change):
    usual, other = ({fit.key for fit in plan_fits(survey, RunSettings(**each))} for each in ({}, change))
    assert len(usual) == 3
    assert not usual & other


def test_the_costly_start_first_and_spare_cores_go_to_chains(survey):
    fits = plan_fits(survey, RunSettings(("cs", "mv")))
    assert schedule(fits, cores=2)[0].model == "mv"
    even = [replace(fit, cost=1.0) for fit in fits]
    threads = {cores: [fit.threads for fit in schedule(even, cores)] for cores in (2, 8, 64)}
    assert threads == {2: [1] * 4, 8: [2] * 4, 64: [4] * 4}


@pytest.mark.usefixtures("no_fitting")
def test_a_finished_run_is_left_as_it_is(unbroken, survey):
    before = contents(unbroken.path)
    assert sae.fit(survey, out=unbroken.path, quiet=True).id == unbroken.id
    assert contents(unbroken.path) == before


def test_a_damaged_fit_is_made_again(unbroken, survey, tmp_path):
    path = shutil.copytree(unbroken.path, tmp_path / "run")
    draws = path / "fits" / unbroken.fits["key"][0] / "draws.nc"
    draws.write_bytes(draws.read_bytes()[:100])
    with pytest.raises(sae.InputError, match="damaged"):
        sae.open_run(path).draws("cs", period="2014-01")
    mended = sae.fit(survey, out=path, quiet=True)
    assert np.array_equal(mended.theta_draws("cs")[1], unbroken.theta_draws("cs")[1])


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"seed": 5}, "seed 1, not 5"),
        ({"model": "cs-fv"}, r"models \[cs\], not \[cs-fv\]"),
        ({"draws": 100}, "draws the default, not 100"),
        ({"periods": "2014-01"}, "other industries or periods"),
    ],
)
def test_out_never_overwrites_a_different_run(unbroken, survey, change, reason):
    before = contents(unbroken.path)
    with pytest.raises(sae.InputError, match=f"different run: .*{reason}"):
        sae.fit(survey, out=unbroken.path, **change)
    assert contents(unbroken.path) == before


def test_out_never_takes_other_data(unbroken, table):
    with pytest.raises(sae.InputError, match="had other contents"):
        sae.fit(sae.read_survey(table.assign(offset=table["offset"] + 1)), out=unbroken.path)


@pytest.mark.parametrize(("name", "out"), [("estimates.csv", "."), ("run.json", "."), ("notes", "notes")])
def test_out_never_touches_other_files(survey, tmp_path, name, out):
    (tmp_path / name).write_text("{}")
    with pytest.raises(sae.InputError, match=name):
        sae.fit(survey, out=tmp_path / out)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, "{}")]


@pytest.mark.parametrize(
    "mistake",
    [
        {"model": "sc"},
        {"model": []},
        {"seed": -1},
        {"jobs": 0},
        {"engine": "jags"},
        {"scheduler": "not an address"},
        {"benchmark": "yes"},
    ],
)
def test_a_bad_argument_is_named_before_anything_is_written(survey, tmp_path, mistake):
    with pytest.raises(sae.InputError, match=f"^{next(iter(mistake))} is "):
        sae.fit(survey, out=tmp_path / "run", **mistake)
    assert not (tmp_path / "run").exists()


def test_an_unconverged_fit_is_flagged_everywhere(survey, capsys):
    run = sae.fit(survey, periods="2014-01", chains=1, warmup=5, draws=4)
    assert "cs, Manufacturing, 2014-01: Not converged" in capsys.readouterr().err
    assert run.record["fits"][0]["converged"] is False
    assert "Not converged" in run.record["warnings"][0]
    assert set(pd.read_csv(run.path / "estimates.csv")["converged"]) == {False}


def test_the_public_names_are_few_and_load_lazily():
    script = "import sys; from sae_core.cli.main import *; build_parser(); print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
    assert all(getattr(sae, name) and name in dir(sae) for name in sae.__all__)


BRIEF = {"chains": 1, "warmup": 10, "draws": 5, "periods": "2014-01"}


def test_auto_says_which_and_why_and_a_count_keeps_cs_by_default(survey, capsys):
    run = sae.fit(survey, ["auto", "cs-plus"], **BRIEF)
    assert (run.settings.models, set(run.estimates["model"])) == (("cs-plus",), {"cs-plus"})
    assert run.record["auto"].startswith("auto chose cs-plus. The table has counts for one period")
    assert f"note: {run.record['auto']}" in capsys.readouterr().err
    assert sae.fit(survey, **BRIEF).settings.models == ("cs",)
    assert capsys.readouterr().err.count("auto would choose cs-plus") == 1


def test_a_share_defaults_to_auto_and_every_file_says_what_it_measures(table):
    percent = table.assign(estimate=100 * table["estimate"] / table["offset"])
    percent["variance"] *= (100 / table["offset"]) ** 2
    run = sae.fit(sae.read_survey(percent, measure="share", per=100), **BRIEF, quiet=True)
    assert (run.state, run.settings.models) == ("done", ("cs-plus",))
    written = pd.read_csv(run.path / "estimates.csv")
    assert written["estimate"].between(0, 100).all()
    for described in (written.iloc[0], run.record["input"], run.arviz("cs-plus").posterior.attrs):
        assert (described["measure"], described["per"]) == ("share", 100)
    assert sae.open_run(run.path).survey.measure.per == 100


def test_an_option_that_a_model_ignores_is_warned_of_once(survey, capsys):
    run = sae.fit(survey, ["cs", "cs-fv"], phi_scale=0.3, **BRIEF)
    assert capsys.readouterr().err.count("--phi-scale is ignored by CS-FV:") == 1
    assert sum("--phi-scale" in warning for warning in run.warnings) == 1


def test_a_fit_that_is_too_large_is_refused_before_anything_is_written(survey, tmp_path, monkeypatch):
    with pytest.raises(
        sae.InputError, match=r"cs, Manufacturing, 2014-0. has \d+ cells and would need about"
    ):
        sae.fit(survey, out=tmp_path / "run", draws=10**11)
    monkeypatch.setattr(plan, "MOST_CELLS", 20)
    with pytest.raises(sae.InputError, match="one fit may have at most 20"):
        sae.fit(survey, "mv", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_memory_limits_the_workers_and_changes_no_estimate(survey, unbroken, monkeypatch, capsys):
    one_fit = plan_fits(survey, RunSettings())[0].memory
    monkeypatch.setattr("sae_core.jobs.machine.total_memory", lambda: 1.5 * one_fit)
    monkeypatch.setattr("sae_core.jobs.pool.Worker", None)
    assert_frame_equal(sae.fit(survey, jobs=4).estimates, unbroken.estimates, check_exact=True)
    assert "memory for 1 fit at a time" in capsys.readouterr().err
