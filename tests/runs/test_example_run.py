import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.runs import RunSettings, example_run
from sae_core.sampling.settings import SamplerSettings
from sae_core.survey import select
from sae_core.survey.summary import input_layout
from tools import example_run as tool
from tools.example_run import as_codes, build, pack, why_stale
from tools.examples.divisions import DIVISION_OF_STATE


@pytest.fixture(scope="module")
def packed(survey, unbroken, tmp_path_factory):
    out = tmp_path_factory.mktemp("pack") / "example"
    build(survey, RunSettings(), unbroken.path.parent, out)
    assert sae.open_run(out).fits["reused"].all()
    return sae.open_run(out)


@pytest.mark.parametrize("persistence", [0.0, 0.995])
def test_rounding_keeps_the_spread_of_levels_and_of_changes(persistence):
    logs = np.random.default_rng(1).normal(size=(12, 30, 200)) * 0.2
    for period in range(1, 12):
        logs[period] = persistence * logs[period - 1] + np.sqrt(1 - persistence**2) * logs[period]
    draws = 1e6 * np.exp(logs)
    draws[:, 0] = 4096.0
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=-1).reshape(2, -1)
    cells = pd.DataFrame({"level": "domain", "lower": lower, "upper": upper})
    codes = as_codes(draws.reshape(-1, 4, 50), cells).reshape(draws.shape)
    restored = codes * (draws.mean(axis=-1) / codes.mean(axis=-1))[..., None]
    assert (restored[:, 0] == 4096).all()
    for before, after in ((draws, restored), (np.diff(draws, axis=0), np.diff(restored, axis=0))):
        ratio = after[:, 1:].std(axis=-1) / before[:, 1:].std(axis=-1)
        assert abs(ratio.mean() - 1) < 0.02
        assert abs(ratio - 1).max() < 0.06


def test_a_draw_is_zero_only_if_it_was():
    cells = pd.DataFrame({"level": ["domain"], "lower": 0.0, "upper": 100.0})
    assert as_codes(np.array([[[0, 1e-9, 50]]]), cells).tolist() == [[[0, 1, 50]]]


def test_models_are_added_one_by_one_and_fitted_again_only_when_they_move(survey, tmp_path, monkeypatch):
    def built(model):
        build(
            survey, RunSettings((model,), sampler=SamplerSettings(4, 10, 50)), tmp_path, tmp_path / "out", 1
        )
        return sae.open_run(tmp_path / "out")

    survey = select(survey, periods="2014-01")
    before = built("cs-fv").theta_draws("cs-fv")[1]
    both = built("cs")
    assert both.settings.models == ("cs", "cs-fv")
    np.testing.assert_allclose(both.theta_draws("cs-fv")[1], before, rtol=1e-12)
    keys = set(both.fits["key"])
    monkeypatch.setattr("sae_core.runs.plan.code_version", lambda *_: "rearranged")
    monkeypatch.setattr("sae_core.runs.fitting.code_version", lambda *_: "rearranged")
    assert set(built("cs").fits["key"]) == keys
    monkeypatch.setattr(tool, "behaviour", lambda model: "moved")
    assert len(set(built("cs").fits["key"]) - keys) == 1
    assert [reason for reason in why_stale(both) if "changed" in reason] == ["cs-fv has changed"]


def test_a_packed_run_reads_like_the_whole_one(packed, unbroken):
    for name, tolerance in (("estimate", 1e-6), ("se", 2e-4), ("lower", 2e-4), ("direct", 0)):
        np.testing.assert_allclose(packed.estimates[name], unbroken.estimates[name], rtol=tolerance)
    cells, draws = packed.theta_draws("cs", "Manufacturing", "2014-02")
    np.testing.assert_allclose(draws.mean(axis=0), cells["estimate"], rtol=1e-12)
    np.testing.assert_allclose(draws[:, cells["level"] == "domain"].sum(axis=1), draws[:, -1], rtol=1e-12)
    whole = unbroken.draws("cs", period="2014-02")["theta"]
    sample = whole[:, np.arange(50) * whole.shape[1] // 50].reshape(200, -1)
    assert min(np.corrcoef(ours, theirs)[0, 1] for ours, theirs in zip(draws.T, sample.T, strict=True)) > 0.98
    assert packed.arviz("cs", period="2014-02").posterior["theta"].sel(cell="Maine").shape == (4, 50)


def test_divisions_are_packed_as_a_fit_with_that_level_would_give_them(survey, unbroken, packed, tmp_path):
    table = input_layout(select(survey, periods="2014-02"))
    table["division"] = table["domain"].map(DIVISION_OF_STATE)
    refitted = sae.fit(sae.read_survey(table, levels=["division", "region"]), jobs=1, quiet=True).estimates
    assert (refitted["level"] == "division").sum() == 2
    pack({"cs": unbroken}, tmp_path / "whole", divisions=True)
    run = sae.open_run(tmp_path / "whole")
    cells, draws = run.theta_draws("cs", periods="2014-02")
    pd.testing.assert_frame_equal(cells, refitted, rtol=1e-3)
    np.testing.assert_allclose(draws.mean(axis=0), cells["estimate"], rtol=1e-12)
    assert run.fits["key"].equals(unbroken.fits["key"])
    assert run.survey.levels == ("domain", "division", "region", "nation")

    for source in (packed, run):
        pack({"cs": source}, tmp_path / "again", divisions=True)
        again = sae.open_run(tmp_path / "again").estimates
        np.testing.assert_allclose(again["estimate"], run.estimates["estimate"], rtol=1e-5)
        np.testing.assert_allclose(again["se"], run.estimates["se"], rtol=0.3)


def test_staleness_is_noticed(packed, monkeypatch):
    assert {"mv is missing", "it was not made from the whole of today's jolts"} <= set(why_stale(packed))
    assert "cs has changed" not in why_stale(packed)
    monkeypatch.setattr(tool, "behaviour", lambda model: "moved")
    assert "cs has changed" in why_stale(packed)


def test_the_shipped_example_is_current_small_and_converged():
    run = example_run()
    assert why_stale(run) == [], "make it again with: python -m tools.example_run"
    assert sum(file.stat().st_size for file in run.path.rglob("*") if file.is_file()) < 15e6
    assert run.simulated
    assert run.fits["converged"].all()
