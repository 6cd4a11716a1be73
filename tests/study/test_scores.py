import numpy as np
import pandas as pd
import pytest

from sae_core.study import goals, tables
from sae_core.study import monte_carlo as mc
from sae_core.study.designs import DESIGNS
from sae_core.study.published import PUBLISHED
from sae_core.study.summary import DOMAINS, UNSAMPLED, read_summary
from tests.study.made_up import DIRECT_SD, TRUTH, made_up_results, made_up_summary, summarised


def test_standard_errors_match_the_spread_over_repeated_studies():
    """The cells of a replicate share an error, which an error bar over cells would miss."""
    rng = np.random.default_rng(0)
    reference = rng.normal(size=(400, 60, 1)) + rng.normal(size=(400, 60, 20))
    errors = 0.5 * reference + 0.4 * rng.normal(size=(400, 60, 1))
    statistics = {
        "mean": lambda one, other: mc.mean(one),
        "rmse": lambda one, other: mc.rmse(one),
        "ratio": mc.rmse_ratio,
        "coverage": lambda one, other: mc.coverage(one - 1, one + 1, 0 * one),
    }
    for name, statistic in statistics.items():
        values, ses = np.array(list(map(statistic, errors, reference))).T
        assert ses.mean() == pytest.approx(values.std(), rel=0.12), name


def test_one_replicate_has_no_standard_error():
    assert mc.rmse(np.array([[3.0, -3.0, np.nan]])) == pytest.approx((3, np.nan), nan_ok=True)


def test_scores_recover_known_errors():
    summary = made_up_summary("paper", {"cs": 0.8, "cs-plus": 0.4}, replicates=300)
    score = summary.score("cs-plus")
    assert (score["ratio"], score["ratio_cs"]) == pytest.approx((0.4, 0.5))
    assert score["rmse"] == pytest.approx(0.4 * DIRECT_SD, abs=3 * score["rmse_se"])
    assert score["coverage"] == pytest.approx(0.9, abs=3 * score["coverage_se"])
    assert score["width"] == pytest.approx(2 * 1.645 * 0.4 * DIRECT_SD / TRUTH)
    assert (score["respondents"], score["share_sampled"]) == pytest.approx((5, 0.9))
    assert summary.score("direct", UNSAMPLED) is None
    assert summary.score("cs-plus", UNSAMPLED)["ratio_cs"] == pytest.approx(0.5)

    domain = summary.domains.set_index(["method", "domain"]).loc["cs", "Domain 0"]
    assert domain["relative_rmse"] == pytest.approx(0.08, rel=0.15)
    spread = summary.errors.set_index(["quantity", "method", "type"])
    assert spread.loc[("estimate", "direct", 1), "p95"] == pytest.approx(np.log(1.1645), abs=0.03)
    assert spread.loc[("sampling_variance", "cs", 1), "p49"] == pytest.approx(0, abs=0.2)


def test_methods_are_paired_on_the_replicates_they_share():
    results = made_up_results(DESIGNS["paper"], {"cs": 0.8, "cs-plus": 0.4})
    for array in results.methods["cs-plus"].values():
        array[10:] = np.nan
    for method in ("direct", "cs"):
        results.methods[method]["estimate"][10:] *= 50
    score = summarised(DESIGNS["paper"], results).score("cs-plus")
    assert list(score[["replicates", "ratio", "ratio_cs"]]) == pytest.approx([10, 0.4, 0.5])


def test_each_view_scores_its_own_months():
    design = DESIGNS["monthly-shock"]
    results = made_up_results(design, {"mv": 0.0})
    estimate = results.methods["mv"]["estimate"]
    estimate += 5
    estimate[:, 12:15] += 20
    estimate[:, -1] -= 12
    results.early["mv", 1] = {"estimate": estimate[:, -2] + 5, "se": np.full(estimate[:, 0].shape, 10.0)}
    summary = summarised(design, results)
    biases = [summary.score("mv", view=view)["bias"] for view in ("shock", "newest", "change")]
    assert biases == pytest.approx([25, -7, -12 / 23])
    assert summary.score("direct", view="change")["coverage"] == pytest.approx(0.9, abs=0.02)
    revision = summary.revisions.set_index("group").loc[DOMAINS]
    assert list(revision[["revision", "in_standard_errors", "error_ratio"]]) == pytest.approx(
        [5 / 1010, 0.5, 0.5]
    )


def test_users_names_survive_storage_and_are_not_formulas(tmp_path):
    names = ["=1+1", "01001", "NA", "d", "e"]
    made_up_summary("population", {"cs": 0.5}, domains=names).write(tmp_path)
    assert "\n=1+1" not in (tmp_path / "domains.csv").read_text()
    assert list(read_summary(tmp_path).domains["domain"].unique()) == names[:-1]


def test_published_figures_stand_beside_the_published_design_alone():
    ratios = PUBLISHED.set_index(["group", "method"])["ratio"].round(2)
    assert [ratios[DOMAINS, "cs"], ratios[DOMAINS, "cs-fv"], ratios["Type 5", "cs"]] == [0.68, 0.79, 0.31]
    assert list(tables.by_group(made_up_summary("paper", {"cs": 0.5}), "ratio")) == [
        "Group",
        "CS",
        "CS, paper",
    ]
    changed = DESIGNS["paper"].adjusted(sampling_rate=2)
    summary = summarised(changed, made_up_results(changed, {"cs": 0.5}))
    assert list(tables.by_group(summary, "ratio")) == ["Group", "CS"]


@pytest.mark.parametrize(
    ("value", "se", "expected"),
    [
        (0.90, 0.05, goals.MET),
        (0.86, 0.006, goals.NEAR),
        (0.86, 0.004, goals.MISSED),
        (0.95, 0.004, goals.MISSED),
        (0.86, np.nan, goals.MISSED),
        (np.nan, np.nan, goals.UNMEASURED),
    ],
)
def test_verdicts(value, se, expected):
    assert (
        goals.verdict(pd.Series({"coverage": value, "coverage_se": se}), "coverage", 0.87, 0.93) == expected
    )


def test_goals_are_read_from_the_studies():
    results = made_up_results(DESIGNS["paper"], {"cs": 0.69, "cs-plus": 0.65}, replicates=200)
    results.methods["cs-plus"]["upper"][..., -1] = TRUTH - 1
    summaries = {"paper": summarised(DESIGNS["paper"], results)}
    assert list(goals.error_goals(summaries)["Verdict"][:4]) == [
        "met",
        "not measured",
        "missed",
        "not measured",
    ]
    assert list(goals.coverage_goals(summaries)["Verdict"]) == ["missed: nation"]
