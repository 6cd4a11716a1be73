"""Shares, rates and means in the code that every model shares."""

from dataclasses import replace

import numpy as np
import pytest

from sae_core.errors import FitError, InputError
from sae_core.measures import Measure
from sae_core.models.benchmark import true_values
from sae_core.models.cells import Cells
from sae_core.models.problem import Problem, split
from sae_core.models.registry import MODELS, choose_model
from sae_core.models.results import point_estimates
from tests.models.tables import NAN, ORDINARY, briefly, survey_of, table_of

PERCENT, MEAN = Measure("share", 100), Measure("mean")
OFFSETS = np.array([100.0, 200, 300, 400])


def measured(table, measure):
    return replace(survey_of(table), measure=measure)


def as_rates(table, measure):
    offset = Cells.of(Problem("", "", table)).offset
    error = measure.value(np.sqrt(table["variance"]), offset)
    return table.assign(estimate=measure.value(table["estimate"], offset), variance=error**2)


def four_and_their_total(values, total, measure, controlled=False):
    rows = [("domain", f"D{i}", "", values[i], 1.0, 9, OFFSETS[i], 1.0) for i in range(4)]
    table = table_of([*rows, ("nation", "All" + " controlled" * controlled, "", total, 1.0, NAN, NAN, NAN)])
    return Cells.of(Problem("", "", table, measure=measure))


@pytest.mark.parametrize("model", ["cs", "cs-fv", "mv"])
def test_a_rate_is_its_count_on_another_scale(model):
    table, measure = table_of(ORDINARY), Measure("count", 1000)
    counts = briefly(survey_of(table), model, draws=400).estimates
    rates = briefly(measured(as_rates(table, measure), measure), model, draws=400).estimates
    for column in ("estimate", "regression"):
        assert (
            abs(measure.amount(rates[column], rates["offset"]) - counts[column]) < 0.3 * counts["se"]
        ).all()
    errors = measure.amount(np.sqrt(rates["sampling_variance"]), rates["offset"])
    np.testing.assert_allclose(errors, np.sqrt(counts["sampling_variance"]), rtol=0.2)


@pytest.mark.parametrize("benchmark", ["fit", "exact"])
@pytest.mark.parametrize("model", MODELS)
def test_no_share_leaves_its_bounds(model, benchmark):
    table = table_of(ORDINARY).assign(estimate=[99, 100, 93, 88, 100, 97, 60, 97, 96, 98.0], variance=36.0)
    result = briefly(measured(table, PERCENT), model, benchmark=benchmark)
    figures, theta = result.estimates[["estimate", "lower", "upper", "regression"]], result.draws["theta"]
    assert ((figures >= 0) & (figures <= 100)).all(axis=None)
    assert 0 <= theta.min() < theta.max() <= 100
    np.testing.assert_allclose(theta[..., -1], np.average(theta[..., :7], -1, table["offset"][:7]))
    if benchmark == "exact":
        assert figures["estimate"].iloc[-1] == pytest.approx(98)


@pytest.mark.parametrize("model", MODELS)
def test_without_offsets_there_are_no_totals(model):
    table = as_rates(table_of(ORDINARY), PERCENT).query("level == 'domain'").assign(offset=NAN)
    cells = briefly(measured(table, PERCENT), model).estimates
    assert cells["domain"].tolist() == table["domain"].tolist()
    assert cells["offset"].isna().all()
    assert (abs(cells["estimate"] - cells["direct"]) < 2 * cells["direct_se"]).all()


def test_exact_moves_negative_means_by_one_difference():
    values = np.array([-3.0, -1, 0, 2])
    cells = four_and_their_total(values, -1.0, MEAN)
    draws = cells.add_up(values + np.random.default_rng(1).normal(size=(500, 4)))
    figures, moved = point_estimates(cells, draws, "exact")
    np.testing.assert_allclose(figures["estimate"] - draws.mean(axis=0), -1 - draws[:, -1].mean())
    np.testing.assert_allclose(moved.mean(axis=0), figures["estimate"])
    np.testing.assert_allclose((figures["upper"] - figures["lower"]) / figures["se"], 3.29, rtol=0.1)


@pytest.mark.parametrize("measure", [Measure(), Measure("share")])
def test_finite_counts_meet_a_controlled_total_even_in_a_draw_of_zeros(measure):
    cells = four_and_their_total([1.0] * 4, 900.0, measure, controlled=True)
    theta = true_values(cells, np.array([[0.0, 0, 0, 0], [100, 1, 0, 0], [90, 150, 250, 300]]))
    np.testing.assert_allclose(theta[:, :4].sum(axis=1), 900)
    assert (theta[:, :4] <= measure.bounds(OFFSETS)[1]).all()


def test_a_controlled_share_above_the_sum_of_the_wholes_is_refused():
    cells = four_and_their_total([1.0] * 4, 1_200.0, Measure("share"), controlled=True)
    with pytest.raises(FitError, match="not 1,200, and the others to at most 1,000"):
        true_values(cells, np.ones((2, 4)))


@pytest.mark.parametrize("model", ["cs", "cs-fv", "mv"])
def test_the_papers_models_refuse_means(model):
    with pytest.raises(InputError, match=r"models counts and shares, but the measure is mean\. Fit CS\+"):
        split(measured(table_of(ORDINARY), MEAN), MODELS[model])


def test_auto_goes_by_length_and_names_the_measure_and_frequency():
    assert choose_model(survey_of(table_of(ORDINARY)))[0] == "cs-plus"
    years = table_of(ORDINARY, range(12))
    years["period"] = (years["step"] - years["step"].min() + 2000).astype(str)
    name, reason = choose_model(measured(years, MEAN))
    assert name == "mv-plus"
    assert "means for 12 years" in reason
    assert choose_model(survey_of(years.query("period < '2002'")))[0] == "cs-plus"
