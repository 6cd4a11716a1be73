"""Seasonal patterns of awkward series, and finding X-13."""

import os
import sys

import numpy as np
import pandas as pd
import pytest

from sae_core.errors import SaeError
from sae_core.measures import Measure
from sae_core.periods import Period
from sae_core.release.seasons import patterns, x13
from sae_core.release.seasons.patterns import Method

METHODS = pytest.mark.parametrize("method", ["auto", "stl"])


def cells_of(values, first="2013Q1"):
    periods = [Period.of(first).shifted(step).label for step in range(len(values))]
    place = {"industry": "", "period": periods, "level": "domain", "domain": "A", "region": ""}
    return pd.DataFrame(place | {"offset": 2000.0, "estimate": values})


@pytest.mark.parametrize(
    ("measure", "year"),
    [
        (Measure(), [1, 900, 1200, 600]),
        (Measure(), [0, 0, 1200, 0]),
        (Measure("share"), [0, 900, 1200, 600]),
        (Measure("share", 100), [100, 55, 40, 70]),
    ],
)
@METHODS
def test_a_closed_season_is_adjusted_by_a_difference_that_leaves_its_error_alone(
    tmp_path, method, measure, year
):
    values = np.tile(year, 7) * np.random.default_rng(0).uniform(0.97, 1, 28)
    found = patterns.patterns_of(cells_of(values), measure, Method.named(method), tmp_path)
    effect, offset_effect, shift = found[["effect", "offset_effect", "shift"]].to_numpy().T
    draws = patterns.without(values + np.c_[[0, 1]], effect, 2000.0, offset_effect, measure, shift)
    np.testing.assert_allclose(draws[0], np.mean(year), rtol=0.1)
    np.testing.assert_allclose(draws[1] - draws[0], 1)
    assert found["note"].str.contains("by a difference").all()


@METHODS
def test_half_years_are_adjusted(method):
    seasons = np.tile([0.2, -0.2], 8)
    series = seasons + np.random.default_rng(0).normal(0, 0.01, 16)
    found = Method.named(method).pattern("A", series, Period.of("2015H1"), logs=True)
    np.testing.assert_allclose(found.effects, seasons, atol=0.04)


@pytest.mark.skipif(not x13.find_program(), reason="X-13ARIMA-SEATS is on neither PATH nor X13PATH")
def test_a_series_with_more_gaps_than_x13_takes_falls_back_once(tmp_path, monkeypatch):
    values = 100 * np.exp(
        0.3 * np.sin(np.arange(144) * np.pi / 6) + np.random.default_rng(0).normal(0, 0.01, 144)
    )
    cells = cells_of(values, "2001-01").drop(range(30, 114)).reset_index(drop=True)
    first = patterns.patterns_of(cells, Measure(), Method.named("auto"), tmp_path)
    assert (first["method"][0], "84 gaps" in first["note"][0]) == ("STL", True)
    with pytest.raises(SaeError, match="at most 80 gaps"):
        patterns.patterns_of(cells, Measure(), Method.named("x13"), tmp_path)
    monkeypatch.setattr(Method, "pattern", lambda *_: pytest.fail("the factors were found twice"))
    pd.testing.assert_frame_equal(
        patterns.patterns_of(cells, Measure(), Method.named("auto"), tmp_path), first
    )


@pytest.mark.skipif(
    os.name != "nt" and sys.version_info >= (3, 12), reason="`which` then calls Windows itself"
)
@pytest.mark.parametrize("named", ["", "x13as", "x13as.exe"])
def test_x13path_finds_the_exe_on_windows(tmp_path, monkeypatch, named):
    (tmp_path / "x13as.exe").touch(0o755)
    for name, value in {"X13PATH": str(tmp_path / named), "PATH": "", "PATHEXT": ".exe"}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(sys, "platform", "win32")
    assert x13.find_program() == str(tmp_path / "x13as.exe")
