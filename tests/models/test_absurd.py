"""Ordinary tables that could give an absurd figure. Those in cases/ are simulated, from the truths here."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.models.cells import Cells
from sae_core.models.options import ModelOptions
from sae_core.models.problem import split
from sae_core.models.registry import MODELS
from sae_core.models.results import point_estimates
from sae_core.models.solve import prepare
from sae_core.survey.types import Predictor
from tests.models.tables import NAN, ORDINARY, RATE, briefly, problem_of, survey_of, table_of

CASES = Path(__file__).with_name("cases")
every_model = pytest.mark.parametrize("model", MODELS)
with_priors = pytest.mark.parametrize("model", [name for name in MODELS if name != "fay-herriot"])
papers_models = pytest.mark.parametrize("model", ["cs", "cs-fv", "mv"])


def case(name, *covariates):
    return sae.read_survey(CASES / f"{name}.csv", covariates=covariates or None)


def by_name(result):
    cells = result.estimates.join(result.cells).set_index("domain")
    assert cells["estimate"].between(cells["lower"], cells["upper"]).all()
    return cells


def regression_of(table, *predictors):
    return prepare(problem_of(table, "cs", predictors), MODELS["cs"], ModelOptions()).fit.regression


@every_model
def test_a_predictor_that_varies_only_where_nobody_was_sampled(model):
    result = briefly(case("unsampled-dummy", "synthetic_rate", "island:unlogged"), model)
    assert "island is 0 in every sampled area, and differs only in Dunmoor and Holstead" in result.warnings[0]
    assert 45_000 < by_name(result).loc["Nation", "estimate"] < 56_000


@every_model
def test_a_predictor_far_outside_its_sampled_range(model):
    result = briefly(case("predictor-outlier", "synthetic_rate", "density:unlogged"), model)
    assert (
        "density is far outside its sampled range in Holstead: 9,000, against 70 to 199" in result.warnings[0]
    )
    cells = by_name(result)
    assert cells.loc[cells["extrapolated"] != "", "extrapolated"].to_dict() == {"Holstead": "density"}
    assert cells.loc["Holstead", "estimate"] == pytest.approx(2_003, rel=0.5)
    assert cells.loc["Nation", "estimate"] == pytest.approx(59_642, rel=0.12)


@with_priors
def test_more_predictors_than_sampled_areas(model):
    result = briefly(case("many-predictors", *(f"x{number}:unlogged" for number in range(15))), model)
    assert any("15 predictors and only 12 sampled areas" in warning for warning in result.warnings)
    assert by_name(result).loc["Nation", "estimate"] == pytest.approx(34_027, rel=0.12)


def test_categories_that_leave_out_only_an_unsampled_area():
    urban, rural = Predictor("urban", logged=False), Predictor("rural", logged=False)
    table = table_of([*ORDINARY[:7], ("domain", "Island", "B", NAN, NAN, 0, 900, 0.05)])
    table[urban.column], table[rural.column] = [1, 0, 1, 0, 1, 0, 1, 0], [0, 1, 0, 1, 0, 1, 0, 0]
    regression = regression_of(table, urban, rural)
    assert "urban and rural move together in every sampled area, but not in Island" in regression.warnings[0]
    assert regression.extrapolated.tolist() == [""] * 7 + ["urban, rural"]
    assert np.linalg.matrix_rank(regression.design) == 2


def test_the_prior_of_a_regression_is_as_wide_for_two_predictors_as_for_one_in_any_unit():
    first, second = Predictor("first", logged=False), Predictor("second", logged=False)
    table = table_of(ORDINARY[:7]).assign(
        **{first.column: np.arange(7) * 1e6, second.column: np.sin(range(7))}
    )
    for predictors in ([first], [first, second]):
        regression = regression_of(table, *predictors)
        assert regression.design[:, 1:].var(axis=0).sum() == pytest.approx(1)
        assert not regression.warnings
    centred = np.log(table[RATE.column]) - np.log(table[RATE.column]).mean()
    np.testing.assert_allclose(regression_of(table, RATE).design[:, 1], centred)


@with_priors
def test_exact_passes_over_a_region_whose_sample_found_nothing(model):
    result = briefly(case("exact-zero-region"), model, benchmark="exact")
    assert "Coast says only that no respondent had any" in result.warnings[0]
    cells = by_name(result)
    assert (cells["lower"] > 0).all()
    assert 580 / 5 < cells.loc["Coast", "estimate"] < 580 * 2
    assert cells.loc["All", "estimate"] == pytest.approx(1_992)


@every_model
def test_merged_areas_count_once(model):
    for problem in split(case("boundary-change"), MODELS[model]):
        cells = Cells.of(problem)
        assert set(cells.offset[cells.table["level"] == "nation"]) == {664_568}
        assert cells.whole.all()
        assert not cells.warnings


@pytest.mark.parametrize("model", [name for name in MODELS if MODELS[name].joint])
def test_the_nation_is_steady_through_a_merger(model):
    nation = briefly(case("boundary-change"), model).estimates.query("level == 'nation'")
    assert nation["estimate"].to_numpy() == pytest.approx(24_000, rel=0.15)


@every_model
def test_three_scattered_areas_say_little_of_a_fourth_but_nothing_absurd(model):
    table = table_of(ORDINARY[:7])
    table.loc[3:, ["estimate", "variance", "n"]] = [NAN, NAN, 0]
    table.loc[0, ["estimate", "variance"]] = [52.0, 90.0]
    cells = by_name(briefly(survey_of(table, ()), model, draws=600))
    assert (cells["estimate"] < 0.8 * cells["upper"])[cells["status"] == "imputed"].all()


def test_a_count_that_is_almost_surely_zero_lies_in_its_interval():
    cells = Cells.of(problem_of(table_of(ORDINARY[:3]), "cs"))
    theta = cells.add_up(np.outer(np.arange(100) < 2, np.ones(3)))
    figures, _ = point_estimates(cells, theta, "none")
    assert figures.loc[0, ["lower", "estimate", "upper"]].tolist() == [0, 0.02, 0.02]


@papers_models
def test_a_zero_from_three_respondents_leaves_a_large_state_large(model):
    table = sae.read_survey("jolts").table.query("industry == 'Mining and logging' and period == '2014-02'")
    result = briefly(survey_of(table), model)
    truth = table.set_index("domain")["truth"]
    zeros = by_name(result).query("direct == 0")
    assert zeros.loc["California", "lower"] < truth["California"] < 1.2 * zeros.loc["California", "upper"]
    assert zeros["estimate"].between(zeros["regression"] / 4, zeros["regression"]).all()
    assert result.cells["p_zero"].sum() == pytest.approx(len(zeros), rel=0.4)


@papers_models
def test_a_zero_from_many_respondents_says_more_than_one_from_few(model):
    zeros = [("domain", name, "A", 0.0, 0.0, n, 5_000, 0.05) for name, n in (("Few", 1), ("Many", 40))]
    cells = by_name(briefly(survey_of(table_of([*ORDINARY[:7], *zeros])), model))
    assert cells.loc["Many", "estimate"] < 0.8 * cells.loc["Few", "estimate"]


@pytest.mark.parametrize("model", ["cs", "mv"])
def test_a_period_of_nothing_but_zeros(model):
    table = table_of(ORDINARY[:7]).assign(estimate=0.0, variance=0.0)
    cells = by_name(briefly(survey_of(table), model))
    assert pd.notna(cells["se"]).all()
    assert cells.loc["Nation", "estimate"] < 0.01 * cells.loc["Nation", "offset"]
