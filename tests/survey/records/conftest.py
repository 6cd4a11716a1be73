import numpy as np
import pandas as pd
import pytest

from sae_core.errors import InputError
from sae_core.survey.records import direct


@pytest.fixture
def people():
    """Simulated: strata of 2, 3 and 4 clusters, numbered anew in each, which all cross the three areas."""
    i = np.arange(90)
    cluster = i // 10
    return pd.DataFrame(
        {
            "area": np.array(["A", "B", "C"])[(i * i // 7 + cluster) % 3],
            "stratum": np.array([1, 1, 2, 2, 2, 3, 3, 3, 3])[cluster],
            "psu": np.array([1, 2, 1, 2, 3, 1, 2, 3, 4])[cluster],
            "weight": 20.0 + i * 37 % 61,
            "outcome": (i * i % 11 < 2 + cluster % 4).astype(int),
        }
    )


@pytest.fixture(scope="session")
def shares():
    """Proportions and their standard errors, by area."""

    def shares(units, frame=None, **options):
        table = direct(units, frame, **{"measure": "share", "per": 1} | options).table
        return table.assign(se=np.sqrt(table["variance"])).set_index("domain")[["estimate", "se"]]

    return shares


@pytest.fixture(scope="session")
def refused():
    """The one message with which records are refused."""

    def refused(units, frame=None, **options):
        with pytest.raises(InputError) as caught:
            direct(units, frame, **options)
        (message,) = str(caught.value).splitlines()
        return message

    return refused
