"""The total over industries, and controls, in the checks and the exports."""

import io

import numpy as np
import openpyxl
import pytest

import sae_core as sae
from sae_core.areas import AreaTree
from sae_core.cli.main import main
from sae_core.estimates import where
from sae_core.measures import Measure
from sae_core.release.core import Release
from sae_core.release.files.workbook import workbook_bytes
from sae_core.release.rounding import round_together, rounded_estimates
from sae_core.review.thresholds import Thresholds
from sae_core.review.totals import check_controls, check_industries
from tests.runs.test_totals import INDUSTRIES, controls, plain_run

GIVEN = controls(("Nation", "All", 480_000), ("Nation", "Farms", 170_000), ("East 1", "All", 55_000))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    home = tmp_path_factory.mktemp("published")
    return sae.control(plain_run(home / "plain"), out=home / "run", all_industries="All", controls=GIVEN)


def across(cells, rounded):
    table = cells.assign(rounded=rounded).pivot(
        index=["period", "domain"], columns="industry", values="rounded"
    )
    return table[list(INDUSTRIES)].sum(axis=1) - table["All"]


@pytest.mark.parametrize("unit", [1, 1000])
def test_rounded_figures_add_up_both_ways_and_keep_the_controls(run, unit):
    cells = run.estimates
    rounded = round_together(cells, unit, Measure(), run.layout)
    assert across(cells, rounded_estimates(cells, unit, Measure())).any()
    assert not across(cells, rounded).any()
    np.testing.assert_array_equal(AreaTree.of(cells).sums(rounded), rounded)
    assert ((rounded - cells["estimate"]).abs() < unit).all()
    assert not (rounded % unit).any()
    assert sorted(rounded[cells["status"] == "controlled"]) == sorted(GIVEN["estimate"])


def test_the_workbook_leads_with_the_total_and_a_part_is_rounded_as_in_the_whole(run):
    whole = Release(run, "cs", Thresholds(), round_to=1000)
    book = openpyxl.load_workbook(io.BytesIO(workbook_bytes(whole)))
    assert [cell.value for cell in book["Publication"][5]][:3] == ["All", "All areas", 480_000]
    assert "All" in {cell.value for cell in book["Changes"]["A"]}
    assert not across(whole.cells, whole.cells["published"]).any()
    for name in INDUSTRIES:
        part = Release(run, "cs", Thresholds(), [name], round_to=1000)
        assert part.cells["published"].tolist() == where(whole.cells, industry=name)["published"].tolist()


def test_the_commands_take_the_total_as_an_industry(run, tmp_path, capsys):
    main(["check", str(run.path), "--industry", "all"])
    said = capsys.readouterr().out
    assert "sum of its 3 industries" in said
    assert "2 of 2 controls are met" in said
    assert main(["report", str(run.path), "--out", str(tmp_path / "report.html")]) == 0
    assert "All, February 2020" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert main(["control", str(run.path), "--out", str(tmp_path), "--all-industries", "Total"]) == 2


def test_the_checks_can_fail(run):
    cells = run.estimates.join(run.cells[["uncontrolled", "uncontrolled_se"]])
    total, parts = where(cells, industry="All"), where(cells, industry=INDUSTRIES[:2])
    assert check_industries(total, parts, Measure()).grade == "fail"
    other = controls(("Nation", "All", 1e6)).assign(level="nation", span="")
    assert [check.grade for check in check_controls(total, other, Measure())] == ["fail", "warn"]
