"""A run that was damaged, and next month's with other settings."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.cli import main
from sae_core.cli.main import build_parser
from sae_core.estimates import where
from sae_core.jobs import atomic
from sae_core.runs.settings import OPTIONS
from tests.runs.test_ledger import MONTHS, QUICK, first_run, months

CASES = Path(__file__).with_name("cases")
CONTROLS = pd.DataFrame({"domain": ["Nation"], "period": MONTHS[0], "estimate": [3300]})


def two_industries(count):
    return pd.concat([months(count).assign(industry=name) for name in ("Farms", "Mines")])


@pytest.mark.parametrize(
    "name", ["estimates.csv", "cells.parquet", "parameters.parquet", "controlled.h5", "run.json"]
)
def test_a_file_that_was_cut_short_fails_the_check_and_resuming_mends_it(name, tmp_path, capsys):
    def fitted():
        return sae.fit(sae.read_survey(months(2)), "fay-herriot", controls=CONTROLS, out=tmp_path, **QUICK)

    whole = fitted()
    estimates, draws = whole.theta_draws("fay-herriot")
    written, made = (
        (tmp_path / "estimates.csv").read_bytes(),
        {file: file.stat().st_mtime_ns for file in tmp_path.glob("fits/*/*")},
    )
    sae.decide(whole, "suppress", domain="A", period="all", note="Thin")
    os.truncate(tmp_path / name, (tmp_path / name).stat().st_size // 2)
    assert main(["check", str(tmp_path)]) != 0
    assert name in "".join(capsys.readouterr())
    run = fitted()
    assert (run.state, run.damaged, run.cells["suppressed"].sum()) == ("done", [], 2)
    assert (tmp_path / "estimates.csv").read_bytes() == written
    assert made == {file: file.stat().st_mtime_ns for file in tmp_path.glob("fits/*/*")}
    pd.testing.assert_frame_equal(run.theta_draws("fay-herriot")[0], estimates)
    np.testing.assert_array_equal(run.theta_draws("fay-herriot")[1], draws)


def test_a_damaged_record_is_not_made_again_from_another_input(tmp_path):
    first_run(tmp_path)
    (tmp_path / "run.json").write_text("{")
    with pytest.raises(sae.InputError, match="holds a different run"):
        first_run(tmp_path, 2)


def test_auto_chooses_again_when_months_are_added_and_says_so(tmp_path):
    first = sae.fit(sae.read_survey(months(1)), "auto", out=tmp_path / "first", **QUICK)
    later = sae.fit(months(3), after=first, out=tmp_path / "later", **QUICK)
    assert (first.settings.models, later.settings.models) == (("cs-plus",), ("mv-plus",))
    assert "3 months" in later.settings.auto
    assert any("changes from cs-plus to mv-plus" in warning for warning in later.warnings)


def test_none_drops_what_is_inherited_and_missing_history_is_told(tmp_path):
    survey, chosen = sae.read_survey(two_industries(1)), {"all_industries": "All", "controls": CONTROLS}
    first = sae.fit(survey, "fay-herriot", variances="smoothed", out=tmp_path / "first", **chosen, **QUICK)
    alone = two_industries(2).query("period == '2020-02'")
    later = sae.fit(alone, after=first, **dict.fromkeys([*chosen, "variances"], "none"), **QUICK)
    assert (later.total_industry, later.settings.controls, later.settings.options.variances) == (
        None,
        None,
        None,
    )
    assert any("lacks 1 period that first has (2020-01)" in warning for warning in later.warnings)


def test_every_option_is_a_keyword_and_a_flag_and_takes_numpys_numbers():
    assert set(OPTIONS) <= set(sae.fit.__kwdefaults__)
    assert set(OPTIONS) <= set(vars(build_parser().parse_args(["fit", "table", "--out", "run"])))
    run = sae.fit(sae.read_survey(months(1)), "fay-herriot", draws=np.int64(500), seed=np.int32(2), **QUICK)
    assert run.record["settings"]["draws"] == 500


@pytest.mark.parametrize("span", ["sum", "mean"])
def test_annual_controls_are_met_in_every_draw_with_no_step_between_years(span, tmp_path):
    survey, given = sae.read_survey(CASES / "quarters.csv"), pd.read_csv(CASES / "annual-controls.csv")
    given["estimate"] /= 4 if span == "mean" else 1
    with pytest.raises(sae.InputError, match=r"2016 is a year.*--controls-span sum"):
        sae.fit(survey, "auto", controls=given)
    run = sae.fit(survey, "auto", controls=given, controls_span=span, out=tmp_path, **QUICK)
    cells, draws = run.theta_draws("mv-plus")
    nation = cells[cells["level"] == "nation"]
    for year, value in zip(given["period"], given["estimate"], strict=True):
        own = draws[:, nation.index[nation["period"].str.startswith(str(year))]]
        np.testing.assert_allclose(getattr(own, span)(axis=1), value)
    assert (nation["se"] > 0).all()
    steps = np.abs(np.diff(nation["estimate"] / run.cells["uncontrolled"][nation.index]))
    assert steps[3::4].max() < 1.5 * np.delete(steps, slice(3, None, 4)).max()
    assert where(sae.check(run), check="Annual controls met")["grade"].item() == "pass"


def test_the_drafts_of_a_killed_process_are_cleared_and_a_live_ones_are_not(tmp_path):
    script = "import os, pathlib; from sae_core.jobs import atomic\n"
    script += f"with atomic.replacing(pathlib.Path({str(tmp_path / 'a.csv')!r})) as draft:"
    script += "draft.touch(); os._exit(1)"
    subprocess.run([sys.executable, "-c", script], check=False)
    (left,) = tmp_path.iterdir()
    live = atomic._draft_of(tmp_path / "b.csv")
    live.touch()
    atomic.write_bytes(tmp_path / "a.csv", b"")
    assert (left.exists(), live.exists()) == (False, True)


def test_a_full_destination_is_blamed_and_not_the_source(tmp_path, monkeypatch):
    def full(source, target):
        raise OSError(errno.ENOSPC, "No space left on device", str(source), None, str(target))

    run = first_run(tmp_path / "run")
    monkeypatch.setattr(os, "link", full)
    monkeypatch.setattr(shutil, "copyfile", full)
    with pytest.raises(OSError, match="No space") as caught:
        sae.control(run, out=tmp_path / "copy", controls=CONTROLS)
    assert caught.value.filename == str(tmp_path / "copy")


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a limit on the size of files")
def test_a_full_temporary_disk_is_named_without_a_traceback(tmp_path):
    import resource

    run, command = first_run(tmp_path / "run", 6), [sys.executable, "-m", "sae_core", "report"]
    done = subprocess.run(
        [*command, str(run.path), "--out", str(tmp_path / "out.xlsx")],
        capture_output=True,
        text=True,
        check=False,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000)),
    )
    assert done.returncode == 1
    assert "the temporary folder" in done.stderr
    assert "Traceback" not in done.stderr
