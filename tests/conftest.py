from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the public data files are not beside the checkout, in ../shared/data")
    return SHARED_DATA


@pytest.fixture(autouse=True)
def private_workspace(tmp_path_factory, monkeypatch):
    """No test may touch the user's own runs."""
    monkeypatch.setenv("SAE_WORKSPACE", str(tmp_path_factory.mktemp("workspace")))
