import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.cli import main
from sae_core.jobs import atomic
from sae_core.study.evaluation import running, scores
from sae_core.study.evaluation.candidates import Candidate, estimates
from sae_core.study.evaluation.trials import KEPT, PARTS, Table
from sae_core.survey.types import select

BASELINES_ONLY = {"model": "direct", "jobs": 1, "quiet": True}


def simulated(kind="count", domains=40, periods=1, lasting=0.0, seed=0):
    """Rates that follow `good` and not `noise`, with sampling errors of known variance."""
    rng, shape = np.random.default_rng(seed), (periods, domains)
    good, n = rng.lognormal(0, 0.5, domains), rng.integers(20, 80, domains)
    truth = 0.2 * np.sqrt(good) * rng.lognormal(0, 0.05, domains) - (kind == "mean") * 0.2
    se = 0.25 / np.sqrt(n)
    errors = lasting**0.5 * rng.normal(size=domains) + (1 - lasting) ** 0.5 * rng.normal(size=shape)
    estimate = truth + se * errors
    columns = {
        "domain": [f"Area {number:03}" for number in range(domains)],
        "estimate": estimate if kind == "mean" else estimate.clip(0),
        "se": se, "n": n, "offset": 1000 * n, "good": good, "noise": rng.normal(size=domains), "real": truth,
    } | ({"period": 2001 + np.arange(periods)[:, None]} if periods > 1 else {})  # fmt: skip
    return pd.DataFrame({name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()})


def read(table, kind="count", **more):
    per = None if kind == "mean" else 1
    return sae.read_survey(table, measure=kind, per=per, covariates=["good:rate", "noise:unlogged"], **more)


@pytest.mark.parametrize("kind", ["count", "share", "mean"])
def test_thinning_keeps_the_estimate_and_its_bounds_and_adds_the_noise_of_a_smaller_sample(kind):
    given = simulated(kind, domains=300)
    if kind == "share":
        given.loc[::2, "estimate"] = 1 - given["estimate"]
    table = Table.of(read(given, kind), "")
    rates = np.array([trial.rate for trial in table.thinned(np.random.default_rng(1))])
    assert np.allclose(rates.mean(axis=0), table.whole.rate, atol=1e-4)
    assert rates.var(axis=0).sum() / table.variance.sum() == pytest.approx(1 / KEPT - 1, rel=0.15)
    assert (rates.min() < 0) == (kind == "mean")
    assert rates.max() <= 1


def test_every_domain_is_held_out_once_and_in_all_its_periods():
    table = Table.of(read(simulated(periods=3)), "")
    held = np.isnan([trial.rate for trial in table.held_out(np.random.default_rng(1))]).reshape(PARTS, 3, -1)
    assert (held.sum(axis=0) == 1).all()
    assert (held == held[:, :1]).all()


@pytest.mark.parametrize(("model", "periods", "lasting"), [("fay-herriot", 1, 0), ("common-factor", 6, 0.6)])
def test_a_score_estimates_the_true_error_even_where_sampling_errors_last(model, periods, lasting):
    given = simulated("mean", 400, periods, lasting)
    table = Table.of(select(read(given, "mean"), predictors=()), "")
    trials = table.thinned(np.random.default_rng(1))
    found = estimates(model, table, [table.whole, *trials], 1)[0]
    losses = scores.shrinking(table, trials, found[1:])
    true = np.sum(losses.weight * (found[0, 0] - given["real"].to_numpy()) ** 2)
    assert losses.error.sum() == pytest.approx(true, rel=0.2)


def test_scores_use_variances_that_match_the_true_errors_where_the_reported_ones_fall_short():
    survey = select(sae.read_survey("jolts"), industries="Construction")
    totals = np.zeros(3)
    for month in survey.periods[::3]:
        table = Table.of(select(survey, periods=month), "Construction")
        errors = table.whole.rate - table.column("truth") * table.to_rate
        totals += np.nansum(
            table.scored * np.array([errors**2, table.reported, table.variance]) / table.usual_variance,
            axis=1,
        )
    true, reported, smoothed = totals
    assert reported < 0.7 * true
    assert smoothed == pytest.approx(true, rel=0.2)


def test_a_candidate_is_handed_the_reported_variances_and_not_the_smoothed_ones():
    table = Table.of(sae.read_survey("one-month"), "Construction")
    arkansas = list(table.survey.table["domain"]).index("Arkansas")
    reported = table.reported[arkansas]
    assert table.variance[arkansas] > 100 * reported
    assert max(trial.variance[arkansas] for trial in table.thinned(np.random.default_rng(1))) < 2 * reported


def test_intervals_that_are_too_narrow_are_found_out():
    table = Table.of(select(read(simulated("mean", 400), "mean"), predictors=()), "")
    trials = table.held_out(np.random.default_rng(1))
    found = estimates("fay-herriot", table, trials, 1)[0]
    losses = {Candidate(f"{k}"): scores.imputing(table, trials, found * [[1], [k]]) for k in (1, 0.5)}
    coverage = scores.score_table(losses, losses, {}).set_index("model")["coverage"]
    assert list(coverage[["1", "0.5"]]) == pytest.approx([0.9, 0.59], abs=0.04)


@pytest.mark.parametrize(
    ("kind", "lacking", "periods"),
    [("count", [], 1), ("count", ["n"], 3), ("share", ["n", "offset"], 1), ("mean", ["offset"], 1)],
)
def test_the_true_predictor_wins_and_a_useless_one_does_not(kind, lacking, periods):
    survey = read(simulated(kind, 80, periods).drop(columns=lacking), kind)
    table = sae.evaluate(survey, candidates=["good", "noise"], **BASELINES_ONLY)
    assert list(table["rank"]) == list(range(1, len(table) + 1))
    assert table["predictors"].iloc[0] == "good"
    assert set(table.loc[table["predictors"] != "good", "impute_verdict"]) == {scores.WORSE, scores.FAILED}
    assert table.set_index("model").loc["direct", "score"] == pytest.approx(1)


def test_two_copies_of_a_predictor_are_too_close_to_call():
    given = simulated("mean").eval("twin = good * 1.01 ** noise")
    survey = sae.read_survey(given, measure="mean", covariates=["good", "twin"])
    table = sae.evaluate(survey, candidates=["good", "twin"], **BASELINES_ONLY)
    twins = table[(table["model"] == table["model"].iloc[0]) & (table["predictors"] != "none")]
    assert list(twins["verdict"]) == [scores.BEST, scores.CLOSE]
    assert "too close to call" in table.attrs["conclusion"]
    assert "The direct estimates are clearly worse." in table.attrs["conclusion"]


def test_industries_are_pooled_and_one_too_small_is_named():
    parts = [simulated(seed=1).assign(industry="A"), simulated(seed=2).assign(industry="B")]
    survey = read(pd.concat([*parts, simulated(domains=6).assign(industry="C")]))
    table = sae.evaluate(survey, candidates="good", **BASELINES_ONLY)
    assert set(table["cells"]) == {80}
    assert table.attrs["warnings"][0].startswith('6 domains in "C"')
    with pytest.raises(sae.InputError, match="needs 10"):
        sae.evaluate(survey, industries="C", **BASELINES_ONLY)


def test_a_candidate_whose_fits_fail_is_not_ranked_and_says_why():
    survey = read(simulated())
    survey = replace(survey, table=survey.table.assign(n=survey.table["n"].mask(survey.table.index < 10)))
    table = sae.evaluate(survey, "cs", [], jobs=1, quiet=True)
    last = table.iloc[-1]
    assert (last["model"], last["verdict"]) == ("cs", scores.FAILED)
    assert "n is blank" in last["note"]
    assert table["rank"].count() == len(table) - 1


def test_the_command_fits_a_model_writes_scores_and_reuses_its_fits(tmp_path, capsys, monkeypatch):
    simulated(domains=15).to_csv(tmp_path / "table.csv", index=False)
    out = tmp_path / "out"
    command = ["evaluate", str(tmp_path / "table.csv"), "--per", "1", "--out", str(out), "--jobs", "1"]
    assert main([*command, "--model", "cs-fv"]) == 0
    first = pd.read_csv(out / "scores.csv")
    assert list(first.columns[:5]) == ["rank", "model", "predictors", "score", "score_se"]
    assert set(first["model"]) == {"cs-fv", "fay-herriot", "synthetic", "direct"}
    assert first.set_index("model").loc["cs-fv", ["score_se", "coverage", "impute_score"]].gt(0).all()

    monkeypatch.setattr("sae_core.study.replicate.solve", None)
    assert main([*command, "--model", "cs-fv"]) == 0
    pd.testing.assert_frame_equal(pd.read_csv(out / "scores.csv"), first)

    assert main([*command, "--model", "direct", "--candidate", "good:rate+noise", "noise"]) == 0
    assert set(pd.read_csv(out / "scores.csv")["predictors"]) == {"none", "good+noise", "noise"}
    assert 'without a logarithm: "noise"' in capsys.readouterr().err
    assert main([*command, "--candidate", "goof"]) == 2
    assert '"good"' in capsys.readouterr().err


def with_noise(table, columns, seed=0):
    noise = np.random.default_rng(seed).normal(size=(table["domain"].nunique(), columns))
    rows = noise[pd.factorize(table["domain"])[0]]
    return pd.concat([table.drop(columns="real"), pd.DataFrame(rows).add_prefix("x")], axis=1)


@pytest.mark.parametrize(("kind", "periods"), [("count", 1), ("mean", 3)])
def test_a_search_finds_the_true_predictor_among_a_hundred(kind, periods, tmp_path, capsys):
    with_noise(simulated(kind, 80, periods), 98).to_csv(tmp_path / "table.csv", index=False)
    options = ["--select", "--model", "direct", "--jobs", "1", "--out", str(tmp_path / "out")]
    measure = ["--per", "1"] if kind == "count" else ["--measure", "mean"]
    assert main(["evaluate", str(tmp_path / "table.csv"), *measure, *options]) == 0
    printed = capsys.readouterr()
    assert "takes every other column of numbers" in printed.err
    assert "Chosen again" in printed.out
    best = pd.read_csv(tmp_path / "out" / "scores.csv").sort_values("impute_rank").iloc[0]
    assert (best["predictors"], best["chosen_again"]) == ("good", 1)


def test_useless_predictors_win_only_on_the_data_that_chose_them():
    table = with_noise(simulated("mean", 60), 100)
    survey = sae.read_survey(table, measure="mean", covariates=[f"x{n}:unlogged" for n in range(100)])

    def errors(**more):
        found = sae.evaluate(survey, **more, **BASELINES_ONLY).query("model == 'fay-herriot'")
        return found.set_index("predictors")["impute_score"]

    searched = errors(select=True)
    assert searched.idxmin() == "none"
    named = errors(candidates=list(searched.index))
    assert named["none"] == named.max()


def test_a_search_needs_predictors_and_takes_no_more_than_a_hundred():
    for table in (simulated().iloc[:, :5], with_noise(simulated(), 99)):
        with pytest.raises(sae.InputError, match="from 1 to 100 predictors"):
            sae.evaluate(table.eval("estimate = estimate * offset").eval("se = se * offset"), select=True)


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / running.SCORES).write_text("mine")
    with pytest.raises(sae.InputError, match="holds other files"):
        sae.evaluate(read(simulated()), out=tmp_path, **BASELINES_ONLY)
    assert (tmp_path / running.SCORES).read_text() == "mine"


def test_an_evaluation_of_the_second_release_opens_and_resumes(tmp_path):
    """The folder was written by that release, the first to have evaluations."""
    workspace = shutil.copytree(Path(__file__).with_name("second_release"), tmp_path / "workspace")
    (old,) = running.Evaluation.listed(workspace).values()
    first = old.scores
    assert "Fay-Herriot with synthetic_rate" in list(scores.readable(first)["Candidate"])
    assert old.warnings == []

    atomic.write_json(old.path / running.RECORD, old.record | {"method": 1})
    (old.path / running.SCORES).unlink()
    older = running.Evaluation(old.path)
    assert older.warnings[0].startswith("An earlier version")
    older.work()
    resumed = running.Evaluation(old.path)
    assert len(resumed.scores) == len(first)
    assert resumed.warnings == []
