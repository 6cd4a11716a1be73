"""A corrected run, and next month's."""

import io
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import sae_core as sae
from sae_core.cli.main import main
from sae_core.estimates import where
from sae_core.release.core import Release
from sae_core.release.files.report import report_html
from sae_core.release.files.workbook import workbook_bytes
from sae_core.review import of_run
from sae_core.review.decisions import record, with_decisions
from sae_core.review.thresholds import Thresholds
from sae_core.survey.editing.making import make_edit

NOTE = "=Keyed <twice> over"
QUIETLY = {"jobs": 1, "quiet": True}


def at(table, domain, period="2014-02"):
    return (table["domain"] == domain) & (table["period"] == period)


def cell(domain):
    return {"industry": "Manufacturing", "period": "2014-02", "level": "domain", "domain": domain}


def flags(run):
    return with_decisions(of_run.flags_of(run, "cs-fv", Thresholds()), run.ledger)


@pytest.fixture(scope="module")
def keyed(table):
    """With one estimate a hundred times too large, under a name that the reader must be told."""
    wrong = table["estimate"].mask(at(table, "New York"), 100 * table["estimate"])
    return table.assign(estimate=wrong).rename(columns={"estimate": "q7"})


@pytest.fixture(scope="module")
def made(table, keyed, tmp_path_factory):
    home = tmp_path_factory.mktemp("months")
    keyed[keyed["period"] < "2014-03"].to_csv(home / "february.csv", index=False)
    right = table.loc[at(table, "New York"), "estimate"].item()
    (home / "edits.csv").write_text(
        f"domain,period,action,estimate,note,reviewer\nnew york,Feb 2014,correct,{right},{NOTE},Ana\n"
    )
    command = ["fit", str(home / "february.csv"), "--jobs=1", "--out"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SAE_WORKSPACE", str(home / "workspace"))
        assert main([*command, str(home / "wrong"), "--column=estimate=q7", "--model=cs-fv", "--seed=7"]) == 0
        assert (
            main(
                [*command, str(home / "right"), f"--after={home / 'wrong'}", f"--edits={home / 'edits.csv'}"]
            )
            == 0
        )
    return home


@pytest.fixture
def home(made, tmp_path):
    return shutil.copytree(made, tmp_path / "home")


def test_a_correction_refits_one_month_and_gives_what_a_clean_file_would(table, home):
    run = sae.open_run(home / "right")
    clean = sae.fit(sae.read_survey(table), "cs-fv", seed=7, periods="2014-02", **QUIETLY)
    assert run.fits["reused"].tolist() == [True, False]
    pd.testing.assert_frame_equal(where(run.estimates, period="2014-02"), clean.estimates)
    before, after = (
        each.estimates.loc[at(each.estimates, "New York"), "direct"] for each in (run.before, run)
    )
    assert before.item() == 100 * after.item()


def test_the_exports_show_the_edit_and_the_revisions_once_the_earlier_run_is_gone(home, capsys):
    shutil.rmtree(home / "wrong")
    run = sae.open_run(home / "right")
    original = run.edits["original_estimate"].item()
    assert original == 100 * run.edits["estimate"].item()
    assert main(["report", str(run.path), "--out", str(home / "report.html")]) == 0
    report = (home / "report.html").read_text(encoding="utf-8")
    for text in (
        "=Keyed &lt;twice&gt; over",
        "Ana",
        f"{original:,.0f}",
        "revisions since wrong",
        "With modelling",
    ):
        assert text in report
    sheet = openpyxl.load_workbook(io.BytesIO(workbook_bytes(Release(run, "cs-fv", Thresholds()))))["Edits"]
    assert {NOTE, "Ana", original, run.edits["time"].item()} <= {each.value for each in sheet[5]}
    assert "f" not in {each.data_type for each in sheet[5]}
    main(["check", str(run.path)])
    said = capsys.readouterr().out
    assert "Keyed" in said
    assert "With modelling" in said

    record(run, "suppress", run.edits, "Weak")
    assert f"{original:,.0f}" not in report_html(Release(run, "cs-fv", Thresholds()))


def test_undo_brings_back_the_first_runs_fits_and_rewrites_nothing(home):
    stored = {file.name: file.read_bytes() for file in (home / "right" / "edits").iterdir()}
    undo = pd.DataFrame([cell("New York") | {"action": "undo", "note": "It was right"}])
    run = sae.fit(home / "february.csv", after=home / "right", edits=undo, out=home / "undone", **QUIETLY)
    assert run.fits["reused"].all()
    pd.testing.assert_frame_equal(run.estimates, sae.open_run(home / "wrong").estimates)
    assert stored.items() < {file.name: file.read_bytes() for file in (run.path / "edits").iterdir()}.items()


def test_next_month_keeps_the_edit_and_the_decisions(keyed, home):
    earlier = sae.open_run(home / "right")
    weak = where(flags(earlier), flag="caution").head(1)
    record(earlier, "accept", weak, "Known")
    record(earlier, "suppress", pd.DataFrame([cell("Maine")]), "Thin")
    run = sae.fit(keyed, after=earlier, out=home / "march", **QUIETLY)
    assert (run.settings, run.fits["reused"].tolist()) == (earlier.settings, [True, True, False])
    pd.testing.assert_frame_equal(run.edits, earlier.edits)
    assert where(flags(run), decision="accepted")["note"].tolist() == ["Known"]
    assert run.ledger.standing("suppress")["domain"].tolist() == ["Maine"]
    assert "changed_input" not in set(flags(run)["flag"])


def test_an_edit_and_an_acceptance_of_figures_since_revised_come_back_as_flags(keyed, home):
    earlier = sae.open_run(home / "right")
    accepted = pd.DataFrame([cell("Maine") | {"model": "cs-fv", "flag": "far"}])
    record(earlier, "accept", accepted, "Checked", "Bo")
    revised = keyed[keyed["period"] < "2014-03"].copy()
    revised.loc[at(revised, "New York") | at(revised, "Maine"), "q7"] = [390, 9000]
    # The same file of edits, given again, is no new look at the cell.
    run = sae.fit(revised, after=earlier, edits=home / "edits.csv", out=home / "revised", **QUIETLY)
    assert run.estimates.loc[at(run.estimates, "New York"), "direct"].item() == 9000
    first = flags(run).head(2).set_index("domain")
    assert set(zip(first["flag"], first["decision"], strict=True)) == {("changed_input", "open")}
    assert NOTE in first["detail"]["New York"]
    assert "Accepted by Bo" in first["detail"]["Maine"]
    assert run.ledger.decisions["action"].tolist() == ["accept", "reopen"]
    assert sum("input has changed" in warning for warning in run.warnings) == 2


def test_reviewers_on_different_runs_of_one_table_lose_nothing_of_each_other(home):
    shutil.copytree(home / "right", home / "cousin")
    runs = [sae.open_run(home / name) for name in ("wrong", "right", "cousin")]
    states = ["Maine", "Connecticut", "Pennsylvania"]

    def exclude(run, state):
        edit = make_edit(run.survey, cell(state), "exclude", "Doubtful")
        run.ledger.edit([edit])

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(exclude, runs, states))
    waiting = [{edit.domain for edit in run.ledger.waiting} for run in runs]
    assert waiting == [{*states, "New York"}, set(states), set(states)]
    assert "do not reflect 3 edits" in report_html(Release(runs[1], "cs-fv", Thresholds()))


def test_a_folder_is_resumed_only_with_its_own_edits_and_never_follows_itself(home):
    given = {"survey": home / "february.csv", "after": home / "wrong", **QUIETLY}
    assert len(sae.fit(**given, edits=home / "edits.csv", out=home / "right").edits) == 1
    assert len(list((home / "right" / "edits").iterdir())) == 1
    other = pd.DataFrame([cell("Maine") | {"action": "exclude", "note": "Doubtful"}])
    with pytest.raises(sae.InputError, match="it has other edits"):
        sae.fit(**given, edits=other, out=home / "right")
    with pytest.raises(sae.InputError, match="is the earlier run"):
        sae.fit(**given, out=home / "wrong")


def test_a_run_of_the_first_release_can_be_followed(table, tmp_path):
    old = sae.open_run(Path(__file__).parent / "released" / "format-1")
    run = sae.fit(
        table, "cs-fv", periods="2014-02", warmup=100, draws=300, after=old, out=tmp_path, **QUIETLY
    )
    assert (run.state, run.settings.sampler.chains) == ("done", 2)
    assert run.ledger.standing("suppress")["domain"].tolist() == ["Maine"]
    revisions = Release(run, "cs-fv", Thresholds(), earlier=run.before).revisions
    assert where(revisions, domain="New York")["earlier"].item() == (
        where(old.estimates, model="mv", period="2014-02", domain="New York")["estimate"].item()
    )
