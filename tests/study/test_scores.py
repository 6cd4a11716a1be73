import numpy as np
import pytest

from sae_core.study import monte_carlo as mc
from sae_core.study import populations, tables
from sae_core.study.designs import DESIGNS
from sae_core.study.summary import DOMAINS, TOTALS, UNSAMPLED, ZEROS, read_summary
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
        "coverage": lambda one, other: mc.mean(1.0 * (abs(one) < 1)),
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
    # For a normal error, the expected score is 4.125 standard deviations.
    assert score["interval_score"] == pytest.approx(4.125 * 0.4 * DIRECT_SD / TRUTH, rel=0.04)
    assert score["relative_bias"] == pytest.approx(score["bias"] / TRUTH)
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
    results.early["mv", 1] = results.methods["mv"] | {"estimate": estimate + 5, "se": 0 * estimate + 10}
    summary = summarised(design, results)
    biases = [summary.score("mv", view=view)["bias"] for view in ("shock", "newest", "change", "forecast")]
    assert biases == pytest.approx([25, -7, -12 / 23, -2])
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
    ratios = tables.PUBLISHED.set_index(["group", "method"])["ratio"].round(2)
    assert [ratios[DOMAINS, "cs"], ratios[DOMAINS, "cs-fv"], ratios["Type 5", "cs"]] == [0.68, 0.79, 0.31]
    assert list(tables.by_group(made_up_summary("paper", {"cs": 0.5}), "ratio")) == [
        "Group",
        "CS",
        "CS, paper",
    ]
    changed = DESIGNS["paper"].adjusted(sampling_rate=2)
    summary = summarised(changed, made_up_results(changed, {"cs": 0.5}))
    assert list(tables.by_group(summary, "ratio")) == ["Group", "CS"]


def test_the_best_baseline_is_found_on_the_models_own_replicates():
    results = made_up_results(DESIGNS["graduates"], {"synthetic": 0.5, "fay-herriot": 0.8, "cs-plus": 0.4})
    results.methods["synthetic"]["estimate"][10:] *= 50
    assert summarised(DESIGNS["graduates"], results).score("cs-plus")["best"] == "fay-herriot"
    results.methods["cs-plus"]["estimate"][10:] = np.nan
    score = summarised(DESIGNS["graduates"], results).score("cs-plus")
    assert (score["best"], score["ratio_best"]) == ("synthetic", pytest.approx(0.8))


def test_zeros_tenfold_errors_and_half_units():
    results = made_up_results(DESIGNS["bad-loans"], {"cs": 0.0}, replicates=4)
    results.methods["direct"]["estimate"][:, 0, :2] = 0
    ours = results.methods["cs"]
    ours["estimate"][2, 0, 1] = 2
    ours["lower"][:, 0, 0] = ours["upper"][:, 0, 0] = TRUTH + 0.4
    ours["lower"][:, 0, 1] = ours["upper"][:, 0, 1] = TRUTH + 0.6
    summary = summarised(DESIGNS["bad-loans"], results)
    assert summary.score("cs", ZEROS)["coverage"] == 0.5
    assert summary.score("cs", TOTALS)["cells"] == 8
    extremes = tables.extremes(summary).set_index("Method").loc["CS"]
    assert list(extremes) == ["1 of 36 (0)", "1 of 8 (0)", "2.0", "2 for 1,000: Domain 1"]

    results.truth[...] += 0.05
    assert summarised(DESIGNS["bad-loans"], results).score("cs", ZEROS)["coverage"] == 0


@pytest.fixture(scope="module")
def real():
    ratios = {"graduates": 0.55, "minority": 0.2, "voters": 0.4, "sales": 0.1}
    return {name: made_up_summary(name, {"synthetic": 0.5, "cs-plus": one}) for name, one in ratios.items()}


def test_the_two_groups_are_averaged_apart(real):
    table = populations.errors(real).set_index("Population")["Auto"]
    assert table.index.tolist() == [
        "Set aside: geometric mean", "Voters", "Company sales",
        "Tuned on: geometric mean", "Graduates", "Minority pupils",
    ]  # fmt: skip
    assert [text[:5] for text in table] == ["0.400", "0.800", "0.200", "0.663", "1.100", "0.400"]
    each = real["sales"].score("cs-plus")
    pooled = populations.pooled(populations.real(real), "auto", "coverage")
    assert pooled["coverage_se"] == pytest.approx(each["coverage_se"] / 2, rel=0.15)
    sizes = populations.by_kind(real).set_index("Cells")
    assert (
        sizes.loc["Type 5", "Coverage, %"][:4]
        == tables.figure(real["sales"].score("cs-plus", "Type 5"), "coverage")[:4]
    )
    assert mc.geometric_mean([mc.Estimate(2, 0.2), mc.Estimate(8, 0.8)]) == pytest.approx((4, 0.4 / 2**0.5))
