import pytest

from tests.review.simulated import simulate_cells


@pytest.fixture
def make_cells():
    return simulate_cells


@pytest.fixture
def cells():
    return simulate_cells()
