import numpy as np
import pytest

import sae_core as sae
from sae_core.models.registry import MODELS
from sae_core.runs import RunSettings, example_run, quantise
from sae_core.runs.example_build import build, why_stale


@pytest.fixture(scope="module")
def packed(survey, unbroken, tmp_path_factory):
    out = tmp_path_factory.mktemp("pack") / "example"
    assert build(survey, RunSettings(), unbroken.path.parent, out).fits["reused"].all()
    return sae.open_run(out)


@pytest.mark.parametrize("persistence", [0.0, 0.995])
def test_quantising_keeps_the_spread_of_levels_and_of_changes(persistence):
    logs = np.random.default_rng(1).normal(size=(12, 30, 200)) * 0.2
    for period in range(1, 12):
        logs[period] = persistence * logs[period - 1] + np.sqrt(1 - persistence**2) * logs[period]
    draws = 1e6 * np.exp(logs)
    draws[:, 0] = 4096.0
    restored = quantise.decode(quantise.encode(draws), draws.mean(axis=-1))
    assert (restored[:, 0] == 4096).all()
    for before, after in ((draws, restored), (np.diff(draws, axis=0), np.diff(restored, axis=0))):
        ratio = after[:, 1:].std(axis=-1) / before[:, 1:].std(axis=-1)
        assert 1 < ratio.mean() < 1.02
        assert abs(ratio - 1).max() < 0.06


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


def test_staleness_is_noticed(packed, monkeypatch):
    assert {"mv is missing", "it was not made from the whole of today's jolts"} <= set(why_stale(packed))
    assert "cs has changed" not in why_stale(packed)
    monkeypatch.setattr(type(MODELS["cs"]), "revision", -1)
    assert "cs has changed" in why_stale(packed)


def test_the_shipped_example_is_current_small_and_converged():
    run = example_run()
    assert why_stale(run) == [], "make it again with: python -m sae_core.runs.example_build"
    assert sum(file.stat().st_size for file in run.path.rglob("*") if file.is_file()) < 10e6
    assert run.simulated
    assert run.fits["converged"].all()
