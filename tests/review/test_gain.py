import numpy as np
import pandas as pd
import pytest

from sae_core.measures import Measure
from sae_core.review.gain import modelling_gain
from sae_core.review.thresholds import Thresholds

CELLS = pd.DataFrame(
    {
        "status": ["sampled", "no_variance", "imputed", "controlled", "no_variance"],
        "n": [90, 10, 0, np.nan, 5],
        "direct": [110, 40, np.nan, 100, 0],
        "direct_se": [1, 0, np.nan, 0, 0],
        "sampling_variance": [200, 2500, 1, 0, 0],
        "estimate": [100, 100, 100, 100, 0],
        "se": [10, 12.5, 15, 0, 0],
    }
)


def test_the_direct_estimate_is_judged_by_its_smoothed_error_and_only_where_there_is_one():
    gain = modelling_gain(CELLS, Measure(), Thresholds())
    assert (gain.within(0.333), gain.within(0.13)) == ((2, 4), (1, 3))
    assert gain.sample_multiple == pytest.approx((90 * 2 + 10 * 16) / 100)
    assert gain.sentence == (
        "With modelling, the number of estimates that are precise enough to publish (a CV of 33.3% or less) "
        "goes from 2 to 4 out of 5; to match the model, the direct estimates would need 3.4 times the "
        "sample, about 340 responses in place of 100."
    )


def test_with_no_respondents_the_typical_area_speaks_for_the_sample():
    gain = modelling_gain(CELLS.assign(n=np.nan), Measure("share", 100), Thresholds())
    assert gain.sentence.endswith("a typical direct estimate would need 9.0 times its sample.")


def test_means_are_judged_by_standard_errors_whatever_their_sign():
    gain = modelling_gain(CELLS.assign(estimate=-CELLS["estimate"]), Measure("mean"), Thresholds())
    assert (gain.limit, *gain.within(gain.limit)) == pytest.approx(((200**0.5 + 50) / 2, 2, 5))
    assert "CV" not in gain.sentence


def test_a_model_that_gains_nothing_is_not_said_to():
    assert "hardly more precise" in modelling_gain(CELLS.assign(se=60), Measure(), Thresholds()).sentence
