"""The cases that the paper leaves open, for every model."""

from functools import cache

import numpy as np
import pytest

from sae_core.errors import FitError, InputError
from sae_core.models.options import ModelOptions
from sae_core.models.problem import split
from sae_core.models.registry import MODELS
from sae_core.models.results import ESTIMATE_COLUMNS
from sae_core.models.solve import prepare
from tests.models.tables import AWKWARD, NAN, ORDINARY, problem_of, solved, survey_of, table_of

every_model = pytest.mark.parametrize("model", MODELS)


@cache
def awkward(model):
    return solved(table_of(AWKWARD, (0, 2) if MODELS[model].joint else (0,)), model)


def first_month(result):
    return result.estimates.query("period == '2020-01'").set_index("domain")


def likelihood_rows(table, model="cs", month=0, **options):
    problem = split(survey_of(table), MODELS[model])[month]
    prepared = prepare(problem, MODELS[model], ModelOptions(**options))
    return prepared.fit.cells.table["domain"].iloc[prepared.fit.aggregates].tolist(), prepared.warnings


@every_model
def test_no_row_is_dropped_and_each_case_is_named(model):
    result = awkward(model)
    assert result.diagnostics.converged
    assert tuple(result.estimates.columns) == ESTIMATE_COLUMNS
    status = first_month(result)["status"]
    assert len(status) == len(AWKWARD)
    assert status[status != "sampled"].to_dict() == {
        "A5 unsampled": "imputed",
        "A6 zero variance": "no_variance",
        "A7 blank variance": "no_variance",
        "B4 dust": "no_variance",
        "B5 zero": "no_variance",
        "B7 controlled": "controlled",
    }
    free = result.estimates.query("status != 'controlled'")
    assert (
        (free["lower"] > 0) & (free["lower"] < free["estimate"]) & (free["estimate"] < free["upper"])
    ).all()
    assert first_month(result).loc["A7 blank variance", "direct"] == 61.5


@every_model
def test_totals_add_up_in_every_draw(model):
    result = awkward(model)
    theta, cells = result.draws["theta"], result.estimates
    for row, total in cells.query("level != 'domain'").iterrows():
        inside = (cells["level"] == "domain") & (cells["period"] == total["period"])
        inside &= total["level"] == "nation" or cells["region"] == total["region"]
        np.testing.assert_allclose(theta[..., row], theta[..., inside].sum(axis=-1), rtol=1e-12)


@every_model
def test_a_controlled_figure_is_reported_as_given(model):
    row = first_month(awkward(model)).loc["B7 controlled"]
    assert row[["estimate", "lower", "upper", "se", "sampling_variance"]].tolist() == [130, 130, 130, 0, 0]


@every_model
def test_shrinkage_is_whole_where_unsampled_and_falls_with_the_sample(model):
    shrinkage = first_month(awkward(model))["shrinkage"]
    assert shrinkage["A5 unsampled"] == 1
    assert 0 < shrinkage["A4"] < shrinkage["A6 zero variance"] < 1
    assert shrinkage[["A", "All"]].isna().all()


@every_model
def test_an_unsampled_cell_has_the_variance_of_a_sample_of_one(model):
    cells = first_month(awkward(model))
    cv2 = cells["sampling_variance"] / cells["estimate"] ** 2
    if model == "cs-fv":
        assert np.isnan(cv2["A5 unsampled"])
        assert cells.loc["A1", "sampling_variance"] == pytest.approx(9_000, rel=1e-3)
    else:
        assert cv2["A5 unsampled"] == pytest.approx(cv2["A6 zero variance"], rel=0.6)
        assert cv2["A5 unsampled"] > 2 * cv2["A4"]


@every_model
def test_predictive_probabilities_follow_the_residuals(model):
    result = awkward(model)
    pit = result.cells.set_axis(result.estimates["domain"]).iloc[: len(AWKWARD)]
    # Nothing lies below a zero, and a tie counts half.
    assert pit.loc["B5 zero", "pit_direct"] == pytest.approx(pit.loc["B5 zero", "p_zero"] / 2, abs=0.02)
    assert max(pit.loc["B5 zero", "pit_direct"], 0.2) < pit.loc["A1", "pit_direct"] < 0.8
    assert pit.loc[["A5 unsampled", "B7 controlled"], "pit_direct"].isna().all()
    assert np.isnan(pit.loc["B4 dust", "pit_cv2"])
    if model not in ("cs-fv", "fay-herriot"):
        assert pit.loc["B6 below Poisson", "pit_cv2"] < pit.loc["B2", "pit_cv2"]


def test_totals_without_rows_are_sums_with_no_direct_estimate_or_variance():
    totals = solved(table_of(ORDINARY[:7]), "cs").estimates.query("level != 'domain'")
    assert totals["domain"].tolist() == ["A", "B", "Nation"]
    assert (totals["status"] == "total").all()
    assert totals[["direct", "direct_se", "sampling_variance"]].isna().all(axis=None)
    assert totals["n"].tolist() == [90, 36, 126]
    assert totals["offset"].tolist() == [31_000, 17_000, 48_000]


def test_a_region_of_one_domain_is_used_once():
    assert likelihood_rows(table_of(AWKWARD))[0] == ["A", "B", "All"]


def test_a_region_of_one_unsampled_domain_is_its_only_observation():
    table = table_of(AWKWARD)
    table.loc[table["domain"] == "C1 alone", "estimate"] = NAN
    assert likelihood_rows(table)[0] == ["A", "B", "C", "All"]


def test_a_nation_of_one_region_is_used_once():
    table = table_of(ORDINARY).query("region != 'B'")
    assert likelihood_rows(table)[0] == ["A"]
    assert likelihood_rows(table.query("level != 'region'"))[0] == ["All"]


def test_aggregates_lose_their_likelihood_while_a_domain_is_missing():
    table = table_of(ORDINARY, (0, 1)).query("not (domain == 'B2' and period == '2020-02')")
    assert likelihood_rows(table, month=0) == (["A", "B", "All"], ())
    used, (warning,) = likelihood_rows(table, month=1)
    assert used == ["A"]
    assert "B2 (2020-02)" in warning
    assert likelihood_rows(table, "mv")[0] == ["A", "B", "All", "A"]


def test_a_region_whose_domains_are_all_missing_has_no_estimate():
    table = table_of(ORDINARY, (0, 1)).query(
        "not (region == 'B' and level == 'domain' and period == '2020-02')"
    )
    estimates = solved(table, "mv-plus").estimates.set_index(["period", "domain"])["estimate"]
    assert estimates[estimates.isna()].index.tolist() == [("2020-02", "B")]


@every_model
def test_no_usable_variance_at_all(model):
    table = table_of(ORDINARY[:7]).assign(variance=0.0)
    if model in ("cs-fv", "fay-herriot"):
        with pytest.raises(FitError, match=r"every one in this fit is blank or zero|have a usable variance"):
            solved(table, model)
        return
    result = solved(table, model)
    assert "No reported variance is usable" in result.warnings[0]
    assert result.estimates["estimate"].iloc[-1] == pytest.approx(table["estimate"].sum(), rel=0.5)


@every_model
def test_only_cs_and_mv_need_respondents(model):
    table = table_of(ORDINARY).assign(n=NAN)
    if model not in ("cs", "mv"):
        assert solved(table, model).diagnostics.converged
    else:
        with pytest.raises(InputError, match="no n column"):
            problem_of(table, model)


def test_a_blank_count_of_respondents_is_named():
    table = table_of(ORDINARY)
    table.loc[1, "n"] = NAN
    with pytest.raises(FitError, match=r"n is blank for A2 \(2020-01\)"):
        solved(table, "cs")


@every_model
def test_too_few_sampled_domains(model):
    table = table_of(ORDINARY[:7])
    table.loc[2:, "n"] = 0
    with pytest.raises(FitError, match="at least 3 sampled domains, but this one has 2"):
        solved(table, model)


@every_model
def test_without_predictors_the_intercept_stands_alone(model):
    table = table_of(ORDINARY[:7], (0, 1))
    cells = solved(table, model, predictors=(), intercept=False, size=False).estimates.iloc[:7]
    rate = cells["regression"] / cells["offset"]
    assert rate.to_numpy() == pytest.approx(table["estimate"].sum() / table["offset"].sum(), rel=0.3)
    assert rate.max() / rate.min() < 1.05


@pytest.mark.parametrize("model", [name for name, model in MODELS.items() if model.uses_sampler])
def test_the_unit_of_the_offset_changes_nothing(model):
    table = table_of(ORDINARY, (0, 1))
    thousands = table.assign(offset=table["offset"] / 1000)
    data = [
        prepare(problem_of(one, model), MODELS[model], ModelOptions()).target.data
        for one in (table, thousands)
    ]
    for name, value in data[0].items():
        np.testing.assert_allclose(data[1][name], value, atol=1e-9, err_msg=name)
