import numpy as np
import pandas as pd
import pytest

from sae_core.charts import theme
from sae_core.charts.benchmarking import MOST_PARTS, stack_chart
from sae_core.charts.diagnostics import rank_counts
from sae_core.charts.maps import class_breaks, map_chart, quantities
from sae_core.charts.parts import calendar, short_labels
from sae_core.charts.precision import shrinkage_chart, with_precisions
from sae_core.charts.series import series_chart, small_multiples
from sae_core.estimates import on_scale, where, with_cvs
from sae_core.measures import LEVEL, Measure, count_text, percent_text
from sae_core.models.registry import MODEL_NAMES
from sae_core.survey.shapes import us_shapes
from tests.ui.made_up import made_up_run, made_up_survey


@pytest.fixture(scope="module")
def cells(tmp_path_factory):
    survey = made_up_survey(periods=("2020Q1", "2020Q2", "2020Q4"))
    return with_cvs(
        made_up_run(tmp_path_factory.mktemp("charts") / "run", survey, ("mv",)).estimates, Measure()
    )


def named(figure, name):
    return next(trace for trace in figure.data if trace.name == name)


def test_a_series_leaves_gaps_as_gaps_and_marks_the_imputed_by_shape(cells):
    domain = where(cells, status="imputed", period="2020Q2")["domain"][0]
    figure = series_chart(on_scale(where(cells, domain=domain), LEVEL), "mv", LEVEL, domain)
    assert list(np.isnan(named(figure, "Direct").y)) == [False, True, True, False]
    assert list(np.isnan(named(figure, "MV").y)) == [False, False, True, False]
    assert list(named(figure, "Imputed").x) == ["2020-04-01"]
    assert named(figure, "Imputed").marker.symbol == "diamond"
    assert "2020-07-01" not in named(figure, "90% interval").x
    assert named(figure, "MV").marker.size[-1] > 0  # the lone last point


def test_a_stack_reaches_its_total_when_small_parts_are_lumped(cells):
    total = on_scale(where(cells, level="nation"), LEVEL)
    bars = stack_chart(where(cells, level="domain"), total, "", "").data[0]
    assert len(bars.y) == 3 * MOST_PARTS
    np.testing.assert_allclose(
        pd.Series(bars.base + bars.y, dtype=float).groupby(bars.x).max(), total["estimate"]
    )


def test_each_state_is_filled_by_its_class_and_a_click_on_it_names_it(cells):
    states = where(cells, level="domain", period="2020Q1")
    states["cv"] = np.where(states["domain"] == "Colorado", 0.5, 0.1)
    figure = map_chart(
        states, quantities(Measure(), [""])["cv"], us_shapes(list(states["domain"])), [0.5], ""
    )
    fill, targets = named(figure, "50% or more"), figure.data[-1]
    margin = 5  # the state is a rectangle, a little turned
    inside = np.ones(len(targets.x), bool)
    for axis in "xy":
        inside &= (targets[axis] > np.nanmin(fill[axis]) + 3 * margin) & (
            targets[axis] < np.nanmax(fill[axis]) - 3 * margin
        )
    assert set(states["domain"][targets.customdata[inside]]) == {"Colorado"}
    assert {trace.type for trace in figure.data} == {"scatter"}


def test_classes_of_change_are_symmetric_and_a_constant_needs_none():
    breaks = class_breaks(pd.Series([-0.02, 0.1, 0.3, 0.4]), diverging=True)
    assert breaks == sorted(-limit for limit in breaks)
    assert class_breaks(pd.Series([1.0, 1.0])) == []


def test_shrinkage_shows_unsampled_areas_and_the_rule_of_thumb(cells):
    domains = with_precisions(where(cells, level="domain"), Measure())
    figure = shrinkage_chart(domains, Measure(), "n", "", "")
    assert len(named(figure, "Imputed").x) == (domains["status"] == "imputed").sum()
    assert min(named(figure, "Imputed").x) > 0  # or the logarithmic axis would drop them
    assert {shape.x0 for shape in figure.layout.shapes} == {100}


def test_a_stuck_chain_owns_one_end_of_the_ranks():
    assert rank_counts(np.array([[1.0, 2, 3, 4], [5, 6, 7, 8]]), 2).tolist() == [[4, 0], [0, 4]]


def test_every_model_has_a_colour_of_its_own():
    assert len({theme.model_colour(model) for model in MODEL_NAMES}) == len(MODEL_NAMES)


def test_numbers_have_separators_and_sensible_digits():
    assert [count_text(value) for value in (1234567.8, 4.56, 7, np.nan)] == [
        "1,234,568",
        "4.6",
        "7",
        "–",
    ]
    assert [percent_text(value) for value in (0.031234, 0.0000456, 12.5, 0)] == [
        "3.12%",
        "0.00456%",
        "1,250%",
        "0%",
    ]


def test_classes_tell_apart_means_that_differ_in_a_late_figure():
    assert len(class_breaks(pd.Series(np.linspace(101, 102, 50)))) >= 4


def test_waves_and_spans_lie_on_the_time_axis_in_order_and_with_their_gaps():
    assert list(calendar(["Wave 11", "Wave 9"])) == ["Wave 9", "Wave 10", "Wave 11"]
    assert list(calendar(["2015-2019", "2000-2004", "2005-2009"]))[2:] == ["2010-2014", "2015-2019"]


@pytest.mark.parametrize("shift", [-1e6, -20_000, 1e6])
def test_panels_of_means_have_room_for_every_estimate(cells, shift):
    some = where(cells, region="West", level="domain")
    some = some.assign(**{name: some[name] + shift for name in ("estimate", "lower", "upper", "direct")})
    low, high = small_multiples(some, "mv", Measure("mean").scale, "").layout.yaxis.range
    assert low < some["estimate"].min() < some["estimate"].max() < high
    assert high - low < 1.1 * (some["upper"].max() - some["lower"].min())


def test_long_names_that_start_alike_get_different_labels():
    trust = "Royal County Hospitals Foundation Trust"
    names = [
        f"{trust} {end}"
        for end in (
            "North",
            "South",
            "eastern division of acute care, A",
            "eastern division of acute care, B",
        )
    ]
    names += [trust, "x" * 60 + "1", "x" * 60 + "2", "Ohio"]
    labels = short_labels(names)
    assert len(set(labels)) == len(names)
    assert max(map(len, labels)) <= 32
    assert (labels[0], labels[-1]) == ("Royal Cou…Trust North", "Ohio")
