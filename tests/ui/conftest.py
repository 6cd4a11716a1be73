import pytest

from tests.ui.dashboard import new_tab


@pytest.fixture(scope="module")
def tab():
    """For tests that only look at pages, and so can share a viewer."""
    return new_tab()
