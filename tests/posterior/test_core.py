import numpy as np
import pandas as pd
import pytest

from sae_core.areas import AreaTree, with_totals
from sae_core.measures import Measure
from sae_core.posterior.changes import changes
from sae_core.posterior.constraints import denton
from sae_core.posterior.core import Posterior, summary
from sae_core.posterior.industries import imputed_parts, over_industries, total_areas
from sae_core.posterior.matching import agree, matched

USUAL = {
    "model": "cs", "industry": "", "period": "2020-01", "level": "domain", "domain": "A", "region": "",
    "n": 5.0, "offset": 900.0, "direct": 90.0, "direct_se": 60.0, "sampling_variance": 900.0,
    "regression": 100.0, "status": "sampled", "converged": True, "step": 0,
}  # fmt: skip
PERCENT = Measure("share", 100)


def posterior(draws, measure=None, **columns):
    cells = pd.DataFrame(USUAL | columns, index=range(draws.shape[1]))
    return Posterior(cells.join(summary(draws)), draws, measure or Measure())


def total_of(*parts):
    cells = pd.concat([part.cells for part in parts])
    total = over_industries(parts, total_areas(cells, "All")).cells
    return total.assign(imputed=imputed_parts(total, cells)).query("domain == 'A'")


def test_the_summary_is_numpys():
    draws = np.random.default_rng(0).lognormal(size=(101, 3))
    expected = [draws.mean(axis=0), draws.std(axis=0, ddof=1), *np.quantile(draws, [0.05, 0.95], axis=0)]
    np.testing.assert_allclose(summary(draws).T, expected)


def test_industries_add_up_in_the_periods_that_all_have():
    rng = np.random.default_rng(0)
    gaps = {"period": ["2020-01", "2020-02"], "status": "imputed", "n": 0.0}
    gaps |= {"direct": np.nan, "direct_se": np.nan}
    mining = posterior(rng.normal(100, 3, (40_000, 2)), industry="m", **gaps)
    retail = posterior(rng.normal(100, [50, 4], (40_000, 2)), industry="r", domain=["B", "A"])
    (row,) = total_of(mining, retail).to_dict("records")
    assert (row["period"], row["status"], row["imputed"], row["n"]) == ("2020-01", "total", 1, 5)
    assert np.isnan(row["direct"])
    figures = [row[name] for name in ("estimate", "se", "lower", "upper")]
    assert figures == pytest.approx([200, 5, 200 - 8.22, 200 + 8.22], abs=0.3)


def test_percentages_are_weighted_by_their_offsets():
    draws = np.random.default_rng(0).normal([10, 30], [2, 1], (20_000, 2))
    small = posterior(draws[:, :1], PERCENT, industry="m", offset=100.0, direct=0.0, direct_se=4.0)
    large = posterior(draws[:, 1:], PERCENT, industry="r", offset=300.0, direct=40.0, direct_se=0.0)
    row = total_of(small, large).iloc[0]
    assert row[["estimate", "direct", "direct_se", "se"]].tolist() == pytest.approx(
        [25, 30, 1, np.hypot(0.5, 0.75)], rel=0.02
    )


@pytest.mark.parametrize("measure", [Measure(), Measure("share"), PERCENT, Measure("mean")], ids=str)
def test_a_few_draws_are_matched_to_the_figures_of_many_at_every_level(measure):
    rng = np.random.default_rng(0)
    domains = pd.DataFrame(USUAL | {"domain": list("ABCDEF"), "region": list("NNNSSS")})
    cells = with_totals(domains)
    tree = AreaTree.of(cells)
    cells["offset"] = tree.sums(cells["offset"])
    logits = rng.normal([-3, -1, 0, 1, 3, 0, 0, 0, 0], 0.8, (5000, 9)) + rng.normal(0, 0.3, (5000, 1))
    values = {"mean": logits, "count": 50 * np.exp(logits)}.get(
        measure.kind, (measure.per or 900) / (1 + np.exp(-logits))
    )
    values[:, 5] = 0
    full = tree.add_up(values, measure, cells["offset"])
    cells = cells.join(summary(full))
    assert agree(cells, full)
    assert not agree(cells, full[:200])
    few = matched(cells, full[:200], measure)
    least, most = measure.bounds(cells["offset"].to_numpy())
    assert ((few >= least) & (few <= most)).all()
    np.testing.assert_allclose(tree.add_up(few, measure, cells["offset"]), few, atol=1e-12)
    np.testing.assert_allclose(few.mean(axis=0), cells["estimate"], atol=1e-12)
    np.testing.assert_allclose(few.std(axis=0, ddof=1), cells["se"], rtol=0.03)
    closer = matched(cells, full[:200], measure, rounds=100)
    np.testing.assert_allclose(closer.std(axis=0, ddof=1), cells["se"], rtol=0.005)


def test_the_error_of_a_benchmark_does_not_cancel_in_a_change():
    together = np.random.default_rng(0).normal(100, 10, (20_000, 1)).repeat(2, axis=1)
    cells = posterior(together, period=["2020-01", "2020-02"], step=[0, 1]).cells.assign(se=np.hypot(10, 5))
    draws = matched(cells, together, Measure(), shift=np.array([5.0, 5.0]))
    assert changes(Posterior(cells, draws, Measure()), 1)["se"].item() == pytest.approx(5 * 2**0.5, rel=0.05)


def test_denton_gives_the_smoothest_ratios_that_meet_the_years():
    draws = np.random.default_rng(0).lognormal(5, 0.3, (4, 10))
    years, targets = np.kron(np.eye(2), np.ones(4)), np.array([700.0, 500.0])
    years = np.pad(years, ((0, 0), (0, 2)))
    moved = denton(posterior(draws, step=range(10)), years, targets)
    steps = np.diff(np.eye(10), axis=0)
    for before, after in zip(draws, moved, strict=True):
        sums = years * before
        system = np.block([[steps.T @ steps, sums.T], [sums, np.zeros((2, 2))]])
        np.testing.assert_allclose(after / before, np.linalg.solve(system, np.r_[np.zeros(10), targets])[:10])
