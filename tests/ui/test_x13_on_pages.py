"""The pages with the real X-13, and a link to it on a machine that has none."""

import os

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.release.seasons import x13
from sae_core.runs import Workspace
from tests.release.test_seasons import MONTHS, WAVE, noise, run_of
from tests.ui.dashboard import figures, values, visit


@pytest.fixture
def run():
    logs = noise(0.02, 3) + np.outer(WAVE, [0.3, -0.2, 0.1])
    return run_of(Workspace().path, pd.DataFrame(1e6 * np.exp(logs), MONTHS, ["Ohio", "Utah", "Iowa"]))


def check_pages(tab, run, method, label):
    """Each page of a link that asks for X-13 names the method, and the series is that of `sae.adjust`."""
    for page in ("change", "map", "series"):
        figure = figures(visit(page, tab, run=run.id, area="Ohio", adjusted="x13"))[0]
        assert f"Seasonally adjusted by {label}" in figure["layout"]["title"]["subtitle"]["text"], page
    line = next(values(trace, "y") for trace in figure["data"] if trace["name"] == "MV")
    expected = sae.adjust(run, method=method).query("domain == 'Ohio'")["estimate"]
    np.testing.assert_allclose(line, expected, rtol=1e-5)
    assert np.std(np.log(line)) < 0.05


@pytest.mark.skipif(
    not x13.find_program() and os.environ.get("SAE_REQUIRE_X13") != "1", reason="X-13 is not installed"
)
def test_the_pages_adjust_by_x13(tab, run):
    check_pages(tab, run, "x13", "X-13")


def test_a_link_to_x13_where_it_is_not_installed_is_adjusted_by_stl_and_says_so(tab, run, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("X13PATH", raising=False)
    check_pages(tab, run, "stl", "STL")
