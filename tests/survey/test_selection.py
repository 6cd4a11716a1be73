import pytest

from sae_core.errors import InputError
from sae_core.survey import read_survey, select


@pytest.fixture(scope="module")
def jolts():
    return read_survey("jolts")


@pytest.mark.parametrize(
    ("periods", "first", "last"),
    [
        ("2015-03:2015-05", "2015-03", "2015-05"),
        (("2018-11", None), "2018-11", "2018-12"),
        (":2014Q1", "2014-01", "2014-03"),
        ("2016", "2016-01", "2016-12"),
    ],
)
def test_periods_include_both_ends(jolts, periods, first, last):
    chosen = select(jolts, periods=periods).periods
    assert (chosen[0], chosen[-1]) == (first, last)


def test_industries_and_predictors(jolts):
    part = select(jolts, industries=["construction"], predictors=[])
    assert (part.industries, part.predictors, part.simulated) == (["Construction"], (), True)
    assert "predictor:synthetic_rate" not in part.table


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"industries": ["Constrution"]}, 'Did you mean "Construction"'),
        ({"periods": "2020:2021"}, "runs from 2014-01 to 2018-12"),
        ({"periods": "2016:2015"}, "earlier must come first"),
        ({"periods": "soon:"}, "needs a period"),
        ({"predictors": ["x"]}, "no predictor"),
    ],
)
def test_a_bad_choice_is_explained(jolts, choice, message):
    with pytest.raises(InputError, match=message):
        select(jolts, **choice)
