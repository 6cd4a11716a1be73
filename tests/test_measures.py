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
