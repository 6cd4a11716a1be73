import numpy as np
import pandas as pd
import pytest

from sae_core.measures import Measure
from sae_core.review.gain import modelling_gain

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
    gain = modelling_gain(CELLS, Measure(), 0.165)
    assert (gain.before, gain.after) == (2, 4)
    assert gain.sample_multiple == pytest.approx((90 * 2 + 10 * 16) / 100)
    assert gain.sentence == (
        "Of 5 estimates, 2 were precise enough to publish (a CV of 16.5% or less) before modelling and 4 are "
        "after; to match the model, the direct estimates would need 3.4 times the sample, about 340 "
        "responses in place of 100."
    )


def test_with_no_respondents_the_typical_area_speaks_for_the_sample():
    gain = modelling_gain(CELLS.assign(n=np.nan), Measure("share", 100), 0.165)
    assert gain.sentence.endswith("a typical direct estimate would need 9.0 times its sample.")


def test_means_are_judged_by_standard_errors_whatever_their_sign():
    gain = modelling_gain(CELLS.assign(estimate=-CELLS["estimate"]), Measure("mean"), 0.165)
    assert (gain.limit, gain.before, gain.after) == pytest.approx(((200**0.5 + 50) / 2, 2, 5))
    assert "CV" not in gain.sentence


def test_a_model_that_gains_nothing_is_not_said_to():
    assert "hardly more precise" in modelling_gain(CELLS.assign(se=60), Measure(), 0.165).sentence
