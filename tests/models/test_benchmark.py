import numpy as np
import pytest

from sae_core.errors import FitError
from sae_core.models.registry import MODELS
from tests.models.tables import AWKWARD, NAN, ORDINARY, solved, table_of


def by_name(result):
    return result.estimates.query("period == '2020-01'").set_index("domain")


@pytest.mark.parametrize("model", MODELS)
def test_fit_pulls_towards_precise_aggregates_and_none_ignores_them(model):
    table = table_of(ORDINARY[:9], (0, 1))
    table.loc[table["level"] == "region", ["estimate", "variance", "n"]] *= [1.3, 0.1, 1]
    table.loc[table["level"] == "region", "n"] = 3_000
    fitted, ignored = (by_name(solved(table, model, benchmark=choice)) for choice in ("fit", "none"))
    domains_only = by_name(solved(table.query("level == 'domain'"), model, benchmark="fit"))
    assert ignored["estimate"].tolist() == domains_only["estimate"].tolist()
    assert ignored.loc["A", "status"] == "sampled"
    assert ignored.loc["A", "sampling_variance"] > ignored.loc["A4", "sampling_variance"]
    gap = [abs(cells.loc["A", "estimate"] - cells.loc["A", "direct"]) for cells in (fitted, ignored)]
    assert gap[0] < gap[1] / 2


def test_defaults():
    assert [model.default_benchmark for model in MODELS.values()] == ["fit"] * 3 + ["none"] * 3


@pytest.mark.parametrize("model", ["cs", "cs-plus"])
def test_exact_scales_regions_to_the_nation_and_then_domains_to_regions(model):
    table = table_of(ORDINARY)
    result = solved(table, model, benchmark="exact")
    exact, free = by_name(result), by_name(solved(table, model, benchmark="none"))
    assert exact.loc["All", "estimate"] == pytest.approx(3_050)
    for region, direct in (("A", 1_950), ("B", 990)):
        target = direct * 3_050 / 2_940
        inside = exact.query("level == 'domain' and region == @region").index
        assert exact.loc[region, "estimate"] == pytest.approx(target)
        expected = free.loc[inside, "estimate"] * target / free.loc[region, "estimate"]
        np.testing.assert_allclose(exact.loc[inside, "estimate"], expected)
    wanted, is_domain = np.hypot(free["se"], exact["estimate"] - free["estimate"]), exact["level"] == "domain"
    np.testing.assert_allclose(exact["se"][is_domain], wanted[is_domain], rtol=1e-5)
    np.testing.assert_allclose(exact["se"], wanted, rtol=1e-3)
    np.testing.assert_allclose(result.draws["theta"].std(axis=(0, 1), ddof=1), exact["se"])
    np.testing.assert_allclose(result.draws["theta"].mean(axis=(0, 1)), exact["estimate"])
    np.testing.assert_allclose((exact["upper"] - exact["lower"]) / exact["se"], 3.29, rtol=0.1)


def test_exact_leaves_controlled_figures_and_scales_a_domain_without_a_region():
    cells = by_name(solved(table_of(AWKWARD), "cs-fv", benchmark="exact"))
    domains = cells.query("level == 'domain'")
    assert cells.loc["B7 controlled", "estimate"] == 130
    assert domains["estimate"].sum() == pytest.approx(3_900)
    assert domains.query("region == 'B'")["estimate"].sum() == pytest.approx(cells.loc["B", "estimate"])
    assert cells.loc["A", "estimate"] / cells.loc["B", "estimate"] == pytest.approx(2_150 / 1_260)


def test_exact_needs_aggregate_rows():
    with pytest.raises(FitError, match="region and nation rows, but this fit has none"):
        solved(table_of(ORDINARY[:7]), "cs", benchmark="exact")


def test_domains_add_up_to_a_controlled_total_in_every_draw():
    table = table_of(ORDINARY)
    table.loc[table["domain"] == "A", ["controlled", "variance"]] = [True, NAN]
    result = solved(table, "cs")
    assert result.diagnostics.converged
    assert by_name(result).loc["A", ["estimate", "se", "status"]].tolist() == [1_950, 0, "controlled"]
    theta = result.draws["theta"]
    np.testing.assert_allclose(theta[..., :4].sum(axis=-1), 1_950)
    np.testing.assert_allclose(theta[..., :7].sum(axis=-1), theta[..., -1])


def test_controlled_parts_above_their_controlled_total_are_refused():
    table = table_of(ORDINARY)
    table.loc[table["domain"].isin(["A", "A4"]), "controlled"] = True
    table.loc[table["domain"] == "A", "estimate"] = 800
    with pytest.raises(FitError, match="fixed add up to 900, not 800"):
        solved(table, "cs-fv")
