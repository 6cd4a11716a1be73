"""CS+ and MV+ on the tables that overruled a census, stalled on a spike, or depended on the unit."""

import numpy as np
import pandas as pd
import pytest

from sae_core.errors import InputError
from sae_core.models.options import ModelOptions
from sae_core.models.plus import solver
from sae_core.models.plus.model import equations_of
from sae_core.models.priors import PRIORS
from sae_core.models.problem import split
from sae_core.models.registry import MODELS
from sae_core.models.solve import prepare
from sae_core.survey import read_survey
from tests.models.tables import AWKWARD, ORDINARY, briefly, problem_of, survey_of, table_of
from tests.models.test_absurd import CASES, by_name, case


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
    assert result.diagnostics.converged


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
    assert result.diagnostics.converged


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


def state_of(survey, model, **options):
    (problem,) = split(survey, MODELS[model])
    return solver.mode(equations_of(prepare(problem, MODELS[model], ModelOptions(**options)).fit))[0]


def slopes(result):
    return result.parameters.query("parameter == 'beta'").set_index("label")["mean"]


@pytest.mark.parametrize("model", ["cs-plus", "mv-plus"])
@pytest.mark.parametrize(("count", "offset"), [(4e5, 1), (1, 1e-3)])
def test_the_units_of_the_count_and_the_offset_change_nothing(model, count, offset):
    table = table_of(AWKWARD, (0, 1, 2))
    other = table.assign(
        estimate=count * table["estimate"],
        variance=count**2 * table["variance"],
        offset=offset * table["offset"],
    )
    ones, many = (briefly(survey_of(one), model).estimates for one in (table, other))
    for name in ("estimate", "se", "regression"):
        np.testing.assert_allclose(many[name], count * ones[name], rtol=1e-4, err_msg=name)


def test_one_odd_respondent_makes_no_jump():
    rng = np.random.default_rng(1)

    def cell(domain, year):
        if (domain, year) == (2, 3):
            return {"n": 1, "offset": 400, "estimate": 400, "se": 0}
        events = rng.poisson(2)
        return {"n": 5, "offset": 400, "estimate": 5 * events, "se": 5 * np.sqrt(events)}

    survey = panel(cell, measure="count")
    assert state_of(survey, "mv-plus").stand_ins.jumps.max() < 0.01
    odd = briefly(survey, "mv-plus").estimates.query("level == 'domain' and direct == 400")
    assert odd["estimate"].item() < 200


def test_a_shock_in_a_precise_panel_is_followed_within_its_intervals():
    survey = read_survey(CASES / "shock-in-a-precise-panel.csv")
    result = briefly(survey, "mv-plus")
    cells = result.estimates.merge(survey.table[["period", "level", "domain", "truth"]]).query(
        "level == 'domain'"
    )
    assert result.diagnostics.converged
    assert 0.85 < cells["truth"].between(cells["lower"], cells["upper"]).mean() < 0.95
    assert ((cells["estimate"] - cells["truth"]).abs() < 5 * cells["se"]).all()


def test_a_mistyped_century_and_an_unsampled_newest_period_are_fitted():
    table = table_of(ORDINARY[:7], (0, 1, 2, 3, 1203))
    table.loc[table["period"] == "2020-04", ["estimate", "variance", "n"]] = [np.nan, np.nan, 0]
    for rows in (table, table.query("period < '2100'")):
        result = briefly(survey_of(rows), "mv-plus")
        nation = result.estimates.query("level == 'nation'")["estimate"]
        assert result.diagnostics.converged
        assert nation.to_numpy() == pytest.approx(2_900, rel=0.2)


@pytest.mark.parametrize(("model", "steps"), [("cs-plus", (0,)), ("mv-plus", (0, 1, 3, 12))])
def test_the_gradient_is_that_of_the_log_posterior_and_vanishes_at_the_mode(model, steps):
    state = state_of(survey_of(table_of(AWKWARD, steps)), model)
    assert abs(state.derivatives.gradient).max() < 0.5
    state = state.moved_to(state.scores + np.random.default_rng(1).normal(0, 0.5, len(state.scores)))
    for _ in range(30):
        state = state.improved()
    moves = 1e-4 * np.eye(len(state.scores))
    up, down = (
        [state.moved_to(state.scores + way * move).log_posterior for move in moves] for way in (1, -1)
    )
    np.testing.assert_allclose(state.derivatives.gradient, np.subtract(up, down) / 2e-4, atol=0.03)


def test_a_search_that_is_cut_short_is_not_called_converged(monkeypatch):
    monkeypatch.setattr(solver, "MOST_ROUNDS", 1)
    result = briefly(case("local-spike"), "mv-plus")
    assert not result.diagnostics.converged
    assert "did not reach the posterior's mode" in result.warnings[-1]


def test_a_posterior_with_two_peaks_fails_the_check_of_the_approximation():
    """With jumps ruled out and variances uncertain, a far estimate is either right or wildly wrong."""

    def fitted(far):
        def cell(domain, year):
            estimate = 0.5 * np.sin(domain) if domain else far
            return {"n": 3, "offset": 1e4, "estimate": estimate, "se": 0.1 * 1.5 ** (domain % 3)}

        priors = ["jump=1e-30,0", "pooling=1,0", "tau=0.3,0"]
        return briefly(panel(cell, 30, 1, measure="mean"), "cs-plus", priors=priors)

    assert fitted(0).diagnostics.approximation_error < 0.1
    worst = max(
        map(fitted, np.arange(3.75, 4.3, 0.125)), key=lambda result: result.diagnostics.approximation_error
    )
    assert worst.diagnostics.approximation_error > 0.5
    assert not worst.diagnostics.converged
    assert "The approximation is poor" in worst.warnings[-1]


def poorer_where_smaller(**options):
    rng = np.random.default_rng(1)
    size = np.geomspace(2e3, 2e6, 150).round()
    truth = 0.15 * (size / 5e4) ** -0.15 * rng.lognormal(0, 0.1, 150)

    def cell(domain, year):
        n = int(size[domain] ** 0.5 / 8)
        share = rng.binomial(n, truth[domain]) / n
        se = np.sqrt(share * (1 - share) / (n - 1))
        return {"n": n, "offset": size[domain], "estimate": size[domain] * share, "se": size[domain] * se}

    return panel(cell, 150, 1, measure="share", **options), (truth * size)[:50].sum()


def test_size_in_the_regression_removes_the_bias_of_small_areas():
    survey, truth = poorer_where_smaller()
    sized, plain = (briefly(survey, "cs-plus", size=size) for size in (None, False))
    small = [
        one.estimates.query("level == 'domain'").nsmallest(50, "offset")["estimate"].sum()
        for one in (sized, plain)
    ]
    assert small[0] == pytest.approx(truth, rel=0.1)
    assert small[1] < 0.85 * truth
    assert slopes(sized)["size"] == pytest.approx(-0.18, abs=0.06)
    assert "size" not in slopes(plain)


def test_the_offset_as_a_predictor_takes_the_place_of_size():
    found = slopes(briefly(poorer_where_smaller(covariates=["offset"])[0], "cs-plus"))
    assert list(found.index) == ["intercept", "offset"]
    assert found["offset"] == pytest.approx(-0.18, abs=0.06)


def test_a_predictors_own_error_is_allowed_for():
    rng = np.random.default_rng(1)
    x, x_se = rng.normal(0, 1, 300), np.tile([0.05, 2.0], 150)
    truth = 2 * x + rng.normal(0, 0.3, 300)
    table = pd.DataFrame(
        {"domain": [f"A{area:03}" for area in range(300)], "se": 1.0, "n": 200, "x_err": x_se}
    )
    table = table.assign(estimate=rng.normal(truth, 1), x=rng.normal(x, x_se))
    naive, told = (
        briefly(read_survey(table, measure="mean", covariates=["x:unlogged"], **given), "cs-plus")
        for given in ({}, {"covariate_se": {"x": "x_err"}})
    )
    before, after = (np.sqrt(np.mean((one.estimates["estimate"] - truth) ** 2)) for one in (naive, told))
    assert after < 0.9 * before
    cells = told.estimates.assign(held=lambda cells: (cells["lower"] < truth) & (truth < cells["upper"]))
    assert cells.groupby(x_se)["held"].mean().between(0.82, 0.97).all()
    assert cells["se"][x_se > 1].mean() > 1.5 * cells["se"][x_se < 1].mean()


def test_a_prior_can_be_replaced_or_fixed_and_the_table_says_so():
    survey = survey_of(table_of(ORDINARY))
    usual, wide, fixed = (
        briefly(survey, "cs-plus", priors=given) for given in (None, "tau=3,0.1", {"tau": (1e-3, 0)})
    )
    assert wide.parameters.set_index("parameter").loc["tau", "mean"] == pytest.approx(3, rel=0.2)
    assert "tau" not in set(fixed.parameters["parameter"])
    weights = [one.estimates["shrinkage"].mean() for one in (wide, usual, fixed)]
    assert weights == sorted(weights)
    table = pd.DataFrame(MODELS["cs-plus"].constants(ModelOptions(priors="tau=3,0.1"))).set_index("name")
    assert table.query("replaced")[["centre", "spread"]].to_dict("index") == {
        "tau": {"centre": 3, "spread": 0.1}
    }


def test_every_constant_in_the_table_changes_the_posterior():
    table = table_of([*AWKWARD, ("domain", "Precise", "A", 900.0, 90.0, 99, 9_000, 0.05)], (0, 12))

    def at_the_priors_centres(**priors):
        model = MODELS["mv-plus"]
        equations = equations_of(prepare(problem, model, ModelOptions(priors=priors)).fit)
        own, slopes = equations.evidence.own, np.zeros(3)
        scores = np.full(len(equations.priors) + equations.grid.shape[0], 0.1)
        state = solver.State(equations, scores, solver.StandIns(own, 0 * own.mean, slopes))
        return state.log_posterior, state.better_jumps.sum()

    problem = problem_of(table, "mv-plus")
    usual = at_the_priors_centres()
    for name, prior in PRIORS.items():
        assert at_the_priors_centres(**{name: (prior.centre / 2, prior.spread)}) != usual, name


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tao=1,1", "no prior named 'tao'. The names are slope, "),
        ("tau=0.3", "needs a centre and a spread, as in tau="),
        ("tau=-1,1", "the centre must be from"),
        ("carry=1,1", "the centre must be between 0 and 1"),
        ("tau=nan,1", "both must be numbers"),
        ("jump=0.1,1", "its spread must be 0"),
    ],
)
def test_a_bad_prior_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        ModelOptions(priors=[text])
