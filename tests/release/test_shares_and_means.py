"""Rates, shares and means, from the draws to the report and the workbook."""

import io
import re

import openpyxl
import pandas as pd
import pytest

from sae_core.cli import main
from sae_core.errors import InputError
from sae_core.estimates import where
from sae_core.measures import Measure
from sae_core.posterior.changes import spans
from sae_core.release.core import Release
from sae_core.release.files.workbook import workbook_bytes
from sae_core.release.rounding import rounded_estimates
from sae_core.review.thresholds import Thresholds
from tests.release.test_exports import Page, sheets
from tests.ui.made_up import made_up_run, made_up_survey

AREAS = {f"Area {number}": "North" if number < 6 else "South" for number in range(13)}
QUARTERS = ("2019Q4", "2020Q1", "2020Q2", "2020Q3", "2020Q4")
PERCENT, MEAN = Measure("share", 100), Measure("mean")


def release_of(path, measure, periods=QUARTERS, **shape):
    run = made_up_run(path, made_up_survey(AREAS, periods, measure=measure, **shape), ("mv-plus",))
    return Release(run, "mv-plus", Thresholds(), earlier=run)


@pytest.mark.parametrize(
    ("measure", "offsets"),
    [(Measure("share"), True), (Measure("count", 1e5), True), (PERCENT, False), (MEAN, True), (MEAN, False)],
)
def test_no_output_says_nan_or_inf(tmp_path, capsys, measure, offsets):
    release = release_of(tmp_path, measure, offsets=offsets, respondents=offsets)
    assert main(["check", str(tmp_path), "--threshold", "far=0.5", "--threshold", "jump=0.5"]) < 2
    book = sheets(release)
    words = [
        str(value) for table in book.values() for value in table.to_numpy().ravel() if isinstance(value, str)
    ]
    for text in (capsys.readouterr().out, Page(release).text, " ".join(words)):
        assert not re.findall(r"\b(?:nan|inf)\b|∞", text, re.IGNORECASE)
    assert ("All areas" in set(book["Estimates"]["Area"])) == offsets
    assert ("CV" in book["Estimates"]) == (measure != MEAN)
    assert release.checks.set_index("check")["grade"]["Additivity"] == ("pass" if offsets else "skipped")


def test_percentages_keep_a_decimal_stay_in_bounds_and_change_in_points(tmp_path):
    release = release_of(tmp_path, PERCENT)
    cells = release.cells
    assert release.unit == 0.1
    assert cells["published"].tolist() == pytest.approx(cells["estimate"].round(1).tolist())
    assert cells["lower"].min() == 0
    assert cells["upper"].max() <= 100
    change = where(release.changes(), level="nation", period="2020Q4", span="year")["difference"].item()
    levels = where(cells, level="nation")["estimate"]
    assert change == pytest.approx(levels.iloc[-1] - levels.iloc[0])
    text = Page(release).text
    assert all(part in text for part in ("percentage points", "weighted by size", f"{levels.iloc[-1]:.1f}"))


def test_cells_are_marked_in_the_workbook_as_their_flags_say(tmp_path, monkeypatch):
    release = release_of(tmp_path, PERCENT)
    estimates = release.run.estimates
    estimates["se"] = estimates["se"].mask(estimates["estimate"] == 0, 2.0)
    monkeypatch.setattr(type(release.run), "estimates", estimates)
    release = Release(release.run, "mv-plus", Thresholds())
    sheet = openpyxl.load_workbook(io.BytesIO(workbook_bytes(release)))["Publication"]
    marked = {
        (row[0].value, period, cell.value == 0)
        for row in sheet.iter_rows(min_row=5)
        for period, cell in zip(QUARTERS, row[1:], strict=True)
        if "F" in cell.number_format
    }
    weak = where(release.flags, flag="unreliable")
    assert {cell[:2] for cell in marked} == set(zip(weak["domain"], weak["period"], strict=True))
    assert any(is_zero for *_, is_zero in marked)


def test_a_share_is_never_rounded_past_its_whole():
    cells = pd.DataFrame(
        {"level": ["domain"] * 3 + ["nation"], "domain": list("abcN"), "offset": [47, 48, 90, 185]}
    ).assign(industry="", period="", region="", estimate=[46.9, 47.8, 31.0, 125.7])
    assert rounded_estimates(cells, 10, Measure("share")).tolist() == [40, 40, 30, 110]
    assert rounded_estimates(cells.assign(estimate=99.0), 60, PERCENT).max() == 60


def test_waves_are_in_order_of_their_number(tmp_path):
    release = release_of(tmp_path, MEAN, ("Wave 9", "Wave 10"))
    assert list(sheets(release)["Publication"])[1:] == ["Wave 9", "Wave 10"]
    assert all(part in Page(release).text for part in ("Estimates, Wave 10", "over the wave"))
    assert spans(pd.Series(["2010-2014", "2015-2019"])) == {"period": 5}


def test_choices_that_do_not_suit_the_measure_are_refused(tmp_path):
    percent, mean = (release_of(tmp_path / each.kind, each, ("",)).run for each in (PERCENT, MEAN))
    with pytest.raises(InputError, match="another measure or unit"):
        Release(percent, "mv-plus", Thresholds(), earlier=mean)
    with pytest.raises(InputError, match="for plain counts"):
        Release(percent, "mv-plus", Thresholds(), openings_rate=True)
