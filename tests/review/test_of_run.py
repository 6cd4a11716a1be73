"""The review of real fits."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import sae_core as sae
from sae_core.review import of_run
from sae_core.review.flags import flag_cells
from sae_core.review.thresholds import Thresholds
from sae_core.runs import example_run
from sae_core.survey import select

FAULTS = [
    ("Ohio", "2018-10", "estimate", 100, "suspect_estimate"),
    ("Texas", "2018-11", "offset", 0.001, "suspect_offset"),
    ("Midwest", "2018-12", "estimate", 10, "suspect_total"),
]
INDUSTRY = "Construction"


def top_ten(cells):
    flags = flag_cells(cells, Thresholds()).head(10)
    return set(flags[["domain", "period", "flag"]].itertuples(index=False, name=None))


def planted(table, estimate):
    table = table.copy()
    for area, period, column, factor, _ in FAULTS:
        cell = (table["industry"] == INDUSTRY) & (table["domain"] == area) & (table["period"] == period)
        table.loc[cell, estimate if column == "estimate" else column] *= factor
    return table


def test_faults_planted_in_the_example_and_fitted_are_in_the_top_ten(tmp_path):
    survey = select(sae.read_survey("jolts"), industries=[INDUSTRY], periods="2018-10:2018-12")
    faulty = dataclasses.replace(survey, table=planted(survey.table, "estimate"))
    run = sae.fit(faulty, "cs-plus", out=tmp_path / "run", jobs=1, quiet=True)
    assert {(area, period, flag) for area, period, *_, flag in FAULTS} <= top_ten(
        of_run.cells_of(run, "cs-plus")
    )
    checks = of_run.checks_of(run, "cs-plus").set_index("check")
    assert checks.loc["Totals against direct", "grade"] == "fail"


@pytest.mark.parametrize("model", of_run.models_of(example_run()))
def test_the_example_has_a_short_list_which_planted_faults_would_head(model):
    cells = of_run.cells_of(example_run(), model)
    assert flag_cells(cells, Thresholds())["needs_look"].sum() < 0.01 * len(cells)
    assert {(area, period, flag) for area, period, *_, flag in FAULTS} <= top_ten(planted(cells, "direct"))


def test_exact_benchmarking_adds_up_and_its_draws_carry_the_published_errors(tmp_path):
    run = sae.fit(
        sae.read_survey("one-month"), "cs", benchmark="exact", out=tmp_path / "run", jobs=1, quiet=True
    )
    checks = of_run.checks_of(run, "cs").set_index("check")["grade"]
    assert checks["Additivity"] == "pass"
    assert "fail" not in set(checks)
    cells, draws = run.theta_draws("cs")
    np.testing.assert_allclose(draws.mean(axis=0), cells["estimate"])
    np.testing.assert_allclose(draws.std(axis=0, ddof=1), cells["se"])


def test_decisions_on_the_shipped_example_go_in_the_workspace(tmp_path, monkeypatch):
    monkeypatch.setenv("SAE_WORKSPACE", str(tmp_path))
    assert example_run().journal("decisions").parent == tmp_path


def test_a_run_of_the_first_release_gets_the_later_checks():
    run = sae.open_run(Path(__file__).parents[1] / "runs" / "released" / "format-1")
    grades = of_run.checks_of(run, "cs").set_index("check")["grade"]
    assert "skipped" not in set(grades[["Zeros", "Parameter R-hat", "Implausible estimates"]])
