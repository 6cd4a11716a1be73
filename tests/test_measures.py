import numpy as np
import pytest

from sae_core.errors import InputError
from sae_core.measures import Measure


@pytest.mark.parametrize(
    ("measure", "values", "total"),
    [
        (Measure(), [10, 90], 100),
        (Measure("share"), [10, 90], 100),
        (Measure("share", 100), [10, 30], 25),
        (Measure("count", 100_000), [10, 30], 25),
        (Measure("mean"), [-10, 30], 20),
    ],
)
def test_totals_are_sums_or_weighted_means(measure, values, total):
    offsets = np.array([100.0, 300.0])
    amounts = measure.amount(np.array(values), offsets)
    assert measure.value(amounts.sum(), offsets.sum()) == pytest.approx(total)


def test_a_share_is_bounded_by_its_whole_on_either_scale():
    assert Measure("share").bounds(40) == (0, 40)
    assert Measure("share", 100).bounds(40) == (0, 100)
    assert Measure("count", 100).bounds(40) == (0, np.inf)


@pytest.mark.parametrize(
    ("kind", "per", "words"),
    [("median", None, "count, share or mean"), ("share", 0, "above zero"), ("mean", 100, "per applies")],
)
def test_a_measure_that_means_nothing_is_refused(kind, per, words):
    with pytest.raises(InputError, match=words):
        Measure(kind, per)


@pytest.mark.parametrize(
    ("scale", "value", "text", "change"),
    [
        (Measure().scale, 1234567.8, "1,234,568", "+1,234,568"),
        (Measure().scale, 4.56, "4.6", "+4.6"),
        (Measure("share").rate_scale, 0.031234, "3.12%", "+3.12 points"),
        (Measure("share", 100).scale, 12.345, "12.3%", "+12.3 points"),
        (Measure("share", 1).scale, 0.12345, "0.123", "+0.123"),
        (Measure("count", 100_000).rate_scale, 812.3, "812 per 100,000", "+812 per 100,000"),
        (Measure("mean").scale, -0.04567, "−0.0457", "−0.0457"),
        (Measure("mean").scale, -0.0, "0", "0"),
        (Measure("share", 100).scale, np.inf, "–", "–"),
        (Measure().scale, np.nan, "–", "–"),
    ],
)
def test_a_value_and_a_change_are_printed_in_their_units(scale, value, text, change):
    assert (scale.text(value), scale.change_text(value)) == (text, change)


def test_an_interval_has_the_decimals_that_tell_its_limits_apart():
    assert Measure("mean").scale.interval_text(100.234, 100.19, 100.28) == "100.23 (100.19 to 100.28)"
    assert Measure("share", 100).scale.interval_text(0, 0, 2.5) == "0.00% (0.00% to 2.50%)"
    assert Measure("count", 1000).scale.interval_text(12, 9, 15) == "12.0 per 1,000 (9.0 to 15.0)"


def test_only_a_figure_that_adds_up_is_divided_by_its_offset():
    assert list(Measure().scales) == ["level", "rate", "openings-rate"]
    assert list(Measure("share").scales) == ["level", "rate"]
    assert list(Measure("share", 100).scales) == list(Measure("mean").scales) == ["level"]
