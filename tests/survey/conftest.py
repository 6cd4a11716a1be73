from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sae_core.errors import InputError
from sae_core.survey import read_survey

CLEAN = """\
domain,region,period,estimate,se,n,offset,synthetic_rate
Aval,North,2014-01,1250,310.5,12,41000,0.031
Brin,North,2014-01,15300,2100.25,48,502000,0.0295
Corm,South,2014-01,,,0,9000,0.04
Dune,South,2014-01,4875,900,20,160500,0.0275
Aval,North,2014-02,1400,402,11,41200,0.032
Brin,North,2014-02,14900,1980.75,47,503100,0.03
Corm,South,2014-02,380,150.5,2,9050,0.041
Dune,South,2014-02,5020,870,21,160900,0.028
"""


@pytest.fixture
def text():
    return CLEAN


@pytest.fixture
def cells():
    """The clean table as text, to be edited. Its index is the row in the file."""
    header, *rows = (line.split(",") for line in CLEAN.splitlines())
    return pd.DataFrame(rows, columns=header, index=range(2, len(rows) + 2))


@pytest.fixture
def typed(cells):
    numbers = cells.columns[3:]
    return cells.assign(**{name: cells[name].replace("", "nan").astype(float) for name in numbers})


@pytest.fixture(scope="session")
def read():
    """Read text, bytes or a table of cells as the file t.csv."""

    def read(source, **options):
        source = source.to_csv(index=False) if isinstance(source, pd.DataFrame) else source
        return read_survey(source.encode() if isinstance(source, str) else source, name="t.csv", **options)

    return read


@pytest.fixture(scope="session")
def refusal(read):
    def refusal(source, **options):
        with pytest.raises(InputError) as caught:
            read(source, **options)
        return str(caught.value)

    return refusal


@pytest.fixture(scope="session")
def assert_clean(read):
    """Assert that a survey, or what is read from a source, holds exactly what the clean table does."""
    expected = read(CLEAN).table.drop(columns="row")

    def assert_clean(source, **options):
        survey = source if hasattr(source, "predictors") else read(source, **options)
        pd.testing.assert_frame_equal(survey.table.drop(columns="row"), expected, rtol=1e-12)
        return survey

    return assert_clean


@pytest.fixture
def counties():
    """Twelve areas, with the people in each who have a trait, and its standard error."""
    return pd.read_csv(Path(__file__).parent / "cases" / "predictor-categories.csv").drop(columns="kind")


@pytest.fixture
def assert_counties(read, counties):
    """Assert that a source gives those areas' estimates, errors and sizes, with no warning."""
    counties = counties.copy()

    def assert_counties(source, *, per=None, **options):
        survey = read(source, per=per, **options)
        table = survey.table.query("level == 'domain'")
        scale = per / counties["population"] if per else 1
        np.testing.assert_allclose(table["estimate"], counties["estimate"] * scale, rtol=1e-4)
        np.testing.assert_allclose(table["variance"] ** 0.5, counties["se"] * scale, rtol=1e-3)
        np.testing.assert_allclose(table["offset"], counties["population"])
        assert survey.warnings == ()
        return survey

    return assert_counties
