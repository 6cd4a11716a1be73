"""No decision or edit is lost, whatever is done to the runs of a line."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import sae_core as sae
from sae_core.cli import main
from sae_core.estimates import where
from sae_core.jobs.folder import JobFolder
from sae_core.release.core import Release
from sae_core.review.decisions import record
from sae_core.runs import Workspace
from sae_core.survey.editing.making import make_edit
from tests.runs.support import RELEASED, contents

QUICK = {"jobs": 1, "quiet": True}
AREAS, MONTHS = list("ABCDEFG"), [f"2020-{month:02}" for month in range(1, 7)]


def months(count):
    rows = [(area, month) for month in MONTHS[:count] for area in AREAS]
    table = pd.DataFrame(rows, columns=["domain", "period"])
    return table.assign(estimate=400.0 + 37 * (table.index % 5), se=40.0, n=30, offset=10_000)


def first_run(path, count=1):
    return sae.fit(sae.read_survey(months(count)), "fay-herriot", out=path, **QUICK)


def suppressed(run):
    return set(run.cells.query("suppressed")[["domain", "period"]].itertuples(index=False, name=None))


def cell(area, period=MONTHS[0], industry=""):
    return {"industry": industry, "period": period, "level": "domain", "domain": area}


@pytest.fixture
def at_once(monkeypatch):
    """The workspace's runs are made in this process."""
    monkeypatch.setattr(JobFolder, "resume", lambda self, **options: self.work(**options | QUICK))


def test_a_repeat_and_a_controlled_copy_have_the_suppressions_made_before_and_after(at_once, tmp_path):
    workspace, run = Workspace(), first_run(tmp_path / "june")
    workspace.link(run.path)
    sae.decide(run, "suppress", domain="a", note="Thin")
    given = pd.DataFrame({"domain": ["Nation"], "estimate": [3300]})
    copies = [workspace.repeat(run.id), sae.control(run, out=tmp_path / "far" / "copy", controls=given)]
    sae.decide(run, "suppress", domain="B", note="Thin")
    shutil.rmtree(run.path)
    assert [suppressed(copy) for copy in copies] == [{("A", MONTHS[0]), ("B", MONTHS[0])}] * 2
    assert not any(copy.ledger.notices for copy in copies)


def test_what_is_done_on_march_reaches_april_and_may_and_each_says_so(tmp_path, capsys):
    march = first_run(tmp_path / "2020" / "march")
    untouched = contents(march.path)
    april = sae.fit(months(2), after=march, out=tmp_path / "elsewhere" / "april", **QUICK)
    assert contents(march.path) == untouched
    assert main(["decide", str(march.path), "suppress", "--domain", "A", "--note", "Thin"]) == 0
    fix = pd.DataFrame([cell("B") | {"action": "correct", "estimate": 512, "note": "Keyed wrongly"}])
    sae.fit(months(1), after=march, edits=fix, out=tmp_path / "2020" / "corrected", **QUICK)
    assert march.ledger.notices[0] == "This run is superseded by a later one, corrected."
    assert "do not reflect 1 edit made since: B, 2020-01" in april.ledger.notices[0]
    for name in ("report.html", "ranks.csv"):
        assert main([name.partition(".")[0].rstrip("s"), str(april.path), "--out", str(tmp_path / name)]) == 0
        assert "do not reflect 1 edit" in (tmp_path / name).read_text(encoding="utf-8")
    assert capsys.readouterr().err.count("warning: These estimates do not reflect") == 2

    may = sae.fit(months(3), after=april, out=tmp_path / "may", **QUICK)
    assert suppressed(april) == suppressed(may) == {("A", MONTHS[0])}
    assert where(may.estimates, domain="B", period=MONTHS[0])["direct"].item() == 512
    assert may.ledger.notices == []


def test_a_folder_that_is_sent_alone_has_the_whole_ledger_and_a_copy_is_a_run_of_its_own(
    tmp_path, monkeypatch
):
    march = first_run(tmp_path / "here" / "march")
    twin = sae.open_run(shutil.copytree(march.path, tmp_path / "here" / "twin"))
    april = sae.fit(months(2), after=march, out=tmp_path / "here" / "april", **QUICK)
    sae.decide(march, "suppress", domain="A", note="Thin")
    assert (suppressed(twin), twin.ledger.notices) == (set(), [])
    sent = shutil.move(april.path, tmp_path / "sent")
    shutil.rmtree(tmp_path / "here")
    assert suppressed(sae.open_run(sent)) == {("A", MONTHS[0])}


def test_a_copy_of_a_whole_folder_of_runs_never_writes_to_the_first(tmp_path):
    march = first_run(tmp_path / "here" / "march")
    sae.fit(months(2), after=march, out=tmp_path / "here" / "april", **QUICK)
    shutil.rmtree(shutil.copytree(tmp_path / "here", tmp_path / "trial") / "march")
    sae.decide(tmp_path / "trial" / "april", "suppress", domain="A", period="all", note="A trial")
    assert march.ledger.decisions.empty


def test_an_acceptance_on_march_is_of_marchs_figures_even_if_april_exists(tmp_path):
    march, revised = first_run(tmp_path / "march"), months(2)
    revised.loc[0, "estimate"] = 455
    april = sae.fit(revised, after=march, out=tmp_path / "april", **QUICK)
    flags = pd.DataFrame([cell("A"), cell("B")]).assign(model="fay-herriot", flag="far")
    record(march, "accept", flags, "Seen")
    assert april.ledger.standing("accept")["domain"].tolist() == ["B"]
    assert "estimate from 400 to 455" in where(sae.flags(april), flag="changed_input")["detail"].item()
    sae.decide(april, "accept", domain="A", period=MONTHS[0], note="The new figure is right")
    assert where(sae.flags(april), flag="changed_input")["decision"].item() == "accepted"
    assert march.ledger.standing("accept")["domain"].tolist() == ["A", "B"]


def test_two_corrections_at_once_have_two_names(at_once, tmp_path):
    workspace, run = Workspace(), first_run(Workspace().path / "june")

    def correct(area):
        run.ledger.edit([make_edit(run.survey, cell(area), "exclude", "Doubtful")])
        return workspace.refit(run, run.survey, run.settings).name

    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(correct, "AB")) == ["june (edit 1)", "june (edit 2)"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["suppress", "--domain", "A"], "so name the period"),
        (["suppress", "--domain", "Z", "--period", "all"], 'no area called "Z"'),
        (["suppress", "--domain", "A", "--period", "2021-01"], "no rows in the periods"),
        (["reopen", "--domain", "A", "--period", "2020-01"], "no flag of A to reopen"),
    ],
)
def test_a_decision_on_nothing_is_refused(tmp_path, capsys, arguments, message):
    run = first_run(tmp_path / "run", 2)
    assert main(["decide", str(run.path), *arguments, "--note", "Why"]) == 2
    assert message in capsys.readouterr().err
    assert run.ledger.decisions.empty


def test_the_line_of_version_1_1_opens_whole_and_goes_on(tmp_path):
    home = shutil.copytree(RELEASED / "version-1.1", tmp_path / "runs")
    january, february = (sae.open_run(home / name) for name in ("january", "february"))
    for run in (january, february):
        stored = pd.read_csv(run.path / "estimates.csv")
        pd.testing.assert_series_equal(run.estimates["se"], stored["se"])
        cells, draws = run.theta_draws("cs-fv", "Manufacturing", "2014-01")
        assert draws.std(axis=0, ddof=1) == pytest.approx(cells["se"], rel=0.02)
        assert {area for area, _ in suppressed(run)} == {"Vermont", "New Jersey"}
    assert "superseded by a later one, february" in january.ledger.notices[0]
    assert february.edits["action"].tolist()[0] == "exclude"
    assert Release.of(february).decisions["note"].str.contains("to 4,321").sum() == 1

    revised = pd.read_csv(home / "february.csv")
    revised.loc[revised["domain"] == "Pennsylvania", "estimate"] += 1
    march = sae.fit(revised, "fay-herriot", after=february, out=home / "march", **QUICK)
    assert set(where(sae.flags(march), flag="changed_input")["domain"]) == {"New York", "Pennsylvania"}
    sae.decide(march, "suppress", domain="New York", period="2014-01", industry="Construction", note="Thin")
    assert "4,321" not in Release.of(february).decisions.to_csv()


def test_any_order_of_deciding_editing_refitting_repeating_and_deleting_loses_nothing(
    at_once, tmp_path_factory, monkeypatch
):
    chosen, areas = st.integers(0, 9), st.sampled_from(AREAS[:3])

    class Line(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            self.home = tmp_path_factory.mktemp("line")
            monkeypatch.setenv("SAE_WORKSPACE", str(self.home / "workspace"))
            self.runs, self.hidden, self.corrected, self.notes = [], set(), {}, []
            self.add(first_run(self.home / "first"))

        def add(self, run):
            Workspace().link(run.path)
            self.runs.append(run)

        def one(self, number):
            return self.runs[number % len(self.runs)]

        def fitted_with_every_edit(self, run):
            assert (
                where(run.edits, action="correct").set_index("domain")["estimate"].to_dict() == self.corrected
            )
            self.add(run)

        @rule(run=chosen, area=areas, action=st.sampled_from(["suppress", "release"]))
        def decide(self, run, area, action):
            self.notes.append(f"Note {len(self.notes)}")
            sae.decide(self.one(run), action, domain=area, period=MONTHS[0], note=self.notes[-1])
            self.hidden = self.hidden | {area} if action == "suppress" else self.hidden - {area}

        @rule(run=chosen, area=areas, value=st.integers(600, 700))
        def edit(self, run, area, value):
            run = self.one(run)
            run.ledger.edit([make_edit(run.survey, cell(area), "correct", "Keyed", estimate=value)])
            self.corrected[area] = value

        @rule(run=chosen)
        def refit(self, run):
            run = self.one(run)
            self.fitted_with_every_edit(Workspace().refit(run, run.survey, run.settings))

        @rule(run=chosen)
        def repeat(self, run):
            self.add(Workspace().repeat(self.one(run).id))

        @rule(run=chosen)
        def next_month(self, run):
            run, out = self.one(run), tmp_path_factory.mktemp("month") / "run"
            self.fitted_with_every_edit(
                sae.fit(months(len(run.survey.periods) + 1), after=run, out=out, **QUICK)
            )

        @precondition(lambda self: len(self.runs) > 1)
        @rule(run=chosen, by_hand=st.booleans())
        def delete(self, run, by_hand):
            run = self.runs.pop(run % len(self.runs))
            shutil.rmtree(run.path) if by_hand else Workspace().delete(run.id)

        @invariant()
        def every_run_has_it_all(self):
            for run in self.runs:
                ledger = run.ledger
                assert ledger.decisions["note"].tolist() == self.notes
                assert set(ledger.suppressed.get_level_values("domain")) == self.hidden
                fitted = {edit.domain: edit.new["estimate"] for edit in [*run.survey.edits, *ledger.waiting]}
                assert fitted == self.corrected

    chances = settings(
        max_examples=4, stateful_step_count=12, deadline=None, derandomize=True, database=None,
        suppress_health_check=list(HealthCheck),
    )  # fmt: skip
    run_state_machine_as_test(Line, settings=chances)
