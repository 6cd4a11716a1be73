"""CS+ and MV+ on the tables that overruled a census, stalled on a spike, or depended on the unit."""

import numpy as np
import pandas as pd
import pytest

from sae_core.models.options import ModelOptions
from sae_core.models.problem import split
from sae_core.models.registry import MODELS
from sae_core.models.solve import prepare
from sae_core.survey import read_survey
from tests.models.tables import AWKWARD, briefly, problem_of, table_of
from tests.models.test_absurd import by_name, case


def steps(result):
    """The sampler's work for each draw, which unlike a time is the same on every machine."""
    return result.sample_stats["n_steps"].mean()


def panel(cell, domains=12, years=6, **options):
    rows = [
        {"domain": f"Area {domain:02}", "period": str(2010 + year), **cell(domain, year)}
        for year in range(years)
        for domain in range(domains)
    ]
    return read_survey(pd.DataFrame(rows), **options)


def test_a_nearly_complete_count_is_not_overruled():
    cells = by_name(briefly(case("near-census"), "cs-plus")).loc[["Nordale", "Galford", "Silley"]]
    assert ((cells["estimate"] - cells["direct"]).abs() < 3 * cells["direct_se"]).all()
    assert (cells["se"] < 2 * cells["direct_se"]).all()


def test_a_real_spike_is_followed_and_disturbs_nothing():
    result = briefly(case("local-spike"), "mv-plus")
    rosley = result.estimates.query("domain == 'Rosley'")["estimate"].to_numpy()
    assert rosley[-1] == pytest.approx(31_188, rel=0.1)
    assert rosley[-2] < 9_000
    assert steps(result) < 50


@pytest.mark.parametrize("model", ["cs-plus", "mv-plus"])
def test_the_unit_of_the_count_changes_nothing(model):
    table = table_of(AWKWARD, (0, 1, 2))
    billions = table.assign(estimate=4e5 * table["estimate"], variance=4e5**2 * table["variance"])
    ones, many = (
        prepare(problem_of(one, model), MODELS[model], ModelOptions()).target.data
        for one in (table, billions)
    )
    for name in ones.keys() - {"weight"}:
        np.testing.assert_allclose(many[name], ones[name], atol=1e-9, err_msg=name)


def test_one_odd_respondent_makes_no_jump():
    rng = np.random.default_rng(1)

    def cell(domain, year):
        if (domain, year) == (2, 3):
            return {"n": 1, "offset": 400, "estimate": 400, "se": 0}
        events = rng.poisson(2)
        return {"n": 5, "offset": 400, "estimate": 5 * events, "se": 5 * np.sqrt(events)}

    model = MODELS["mv-plus"]
    (problem,) = split(panel(cell, measure="count"), model)
    assert prepare(problem, model, ModelOptions()).target.data["J"] == 0


def test_a_closure_is_followed_down():
    rng = np.random.default_rng(1)

    def cell(domain, year):
        events = rng.poisson(1000 * (domain != 2 or year < 4))
        return {"n": 200, "offset": 10_000, "estimate": 50 * events, "se": 50 * np.sqrt(events)}

    closed = briefly(panel(cell, measure="count"), "mv-plus").estimates.query("domain == 'Area 02'")
    assert closed["estimate"].to_numpy()[:4] == pytest.approx(50_000, rel=0.1)
    assert (closed["estimate"].to_numpy()[4:] < 2_500).all()


def test_a_precise_panel_with_gaps_is_quick_and_keeps_its_estimates():
    rng = np.random.default_rng(1)
    levels = rng.normal(0, 5, 12)

    def cell(domain, year):
        if rng.random() < 0.1:
            return {"n": 0, "offset": 1e6}
        return {"n": 10_000, "offset": 1e6, "estimate": rng.normal(levels[domain], 1), "se": 0.01}

    result = briefly(panel(cell, measure="mean"), "mv-plus")
    cells = result.estimates.query("level == 'domain'")
    assert (cells["estimate"] - cells["direct"]).abs().max() < 0.01
    assert cells.loc[cells["status"] == "imputed", "se"].between(0.6, 2).all()
    assert steps(result) < 100


def test_shares_from_none_to_all_come_out_alike_declared_or_not():
    rng = np.random.default_rng(1)
    truth = rng.beta(0.4, 0.6, 60)

    def cell(domain, year):
        share = found[domain]
        return {"n": 8, "offset": 50, "estimate": 50 * share, "se": 50 * np.sqrt(share * (1 - share) / 7)}

    found = rng.binomial(8, truth) / 8
    declared, undeclared = (
        briefly(panel(cell, 60, 1, measure=measure), "cs-plus").estimates for measure in ("share", "count")
    )
    assert (undeclared["upper"] <= undeclared["offset"]).all()
    assert ((undeclared["estimate"] - declared["estimate"]).abs() < 0.5 * declared["se"]).all()
    assert declared["estimate"].iloc[-1] == pytest.approx(50 * found.sum(), rel=0.03)
