import numpy as np
import pytest

from sae_core.release.rounding import largest_remainders, round_to_totals
from sae_core.review.coherence import check_additivity
from tests.review.simulated import simulate_cells


@pytest.fixture
def cells():
    return simulate_cells()


@pytest.mark.parametrize("unit", [1, 100, 1000])
@pytest.mark.parametrize("dropped", [[], ["R1"], ["Nation"], ["R0", "R1", "R2", "R3"]])
def test_rounded_figures_add_up_and_stay_within_a_unit(cells, unit, dropped):
    cells = cells[~cells["domain"].isin(dropped)].sample(frac=1, random_state=0)
    rounded = round_to_totals(cells, unit)
    assert check_additivity(cells.assign(estimate=(cells["estimate"] / unit).round())).figure > 0
    assert check_additivity(cells.assign(estimate=rounded)).figure == 0
    assert (rounded % unit == 0).all()
    assert ((rounded - cells["estimate"]).abs() < unit).all()


def test_a_whole_number_such_as_a_controlled_figure_never_moves():
    assert list(largest_remainders(np.array([7.0, 1.3, 1.4]), 10)) == [7, 1, 2]


def test_parts_are_not_bent_to_a_total_that_they_do_not_make():
    assert list(largest_remainders(np.array([1.3, 1.4]), 50)) == [1, 2]


def test_cells_of_a_failed_fit_stay_blank(cells):
    cells.loc[cells["period"] == "2020-02", "estimate"] = np.nan
    assert round_to_totals(cells).isna().equals(cells["estimate"].isna())
