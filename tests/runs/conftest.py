import pandas as pd
import pytest

import sae_core as sae
from sae_core.paths import DATA_DIR
from tests.runs.support import Gate


@pytest.fixture(scope="session")
def table():
    """Three months of the Northeast's nine states."""
    jolts = pd.read_csv(DATA_DIR / "examples" / "jolts.csv.gz")
    wanted = (
        "industry == 'Manufacturing' and region == 'Northeast' and level == 'domain' and period < '2014-04'"
    )
    return jolts.query(wanted).drop(columns="truth").reset_index(drop=True)


@pytest.fixture(scope="session")
def table_file(table, tmp_path_factory):
    path = tmp_path_factory.mktemp("input") / "northeast.csv"
    table.to_csv(path, index=False)
    return path


@pytest.fixture(scope="session")
def survey(table_file):
    return sae.read_survey(table_file)


@pytest.fixture(scope="session")
def unbroken(survey, tmp_path_factory):
    """The run that every other way of making it must equal."""
    run = sae.fit(survey, out=tmp_path_factory.mktemp("unbroken") / "run", jobs=1, quiet=True)
    assert run.state == "done", run.warnings
    return run


@pytest.fixture
def gate(tmp_path_factory, monkeypatch):
    gate = Gate(tmp_path_factory.mktemp("gate"))
    monkeypatch.syspath_prepend(gate.folder)
    monkeypatch.setenv("PYTHONPATH", str(gate.folder))
    yield gate
    gate.open()
