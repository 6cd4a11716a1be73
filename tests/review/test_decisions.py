import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pandas as pd
import pytest

from sae_core.errors import InputError
from sae_core.review.decisions import record, with_decisions
from tests.ui.made_up import made_up_run, made_up_survey


@pytest.fixture
def flags():
    cell = {"model": "cs", "industry": "", "period": "2020-01", "level": "domain"}
    return pd.DataFrame(cell | {"domain": ["NA", "NA", "007"], "flag": ["far", "jump", "suspect_offset"]})


@pytest.fixture
def run(tmp_path):
    return made_up_run(tmp_path / "run", made_up_survey(dict.fromkeys("abcd", "")))


def decided(flags, run):
    return with_decisions(flags, run.ledger)["decision"].tolist()


def test_nothing_is_decided_at_first_and_reading_writes_nothing(flags, run):
    assert decided(flags, run) == ["open"] * 3
    assert not run.journal("decisions").exists()


def test_an_acceptance_is_of_one_flag_with_its_note_and_time(flags, run):
    record(run, "accept", flags[:1], "A plant opened in Cañon City.", "Ana")
    first = with_decisions(flags, run.ledger).iloc[0]
    assert decided(flags, run) == ["accepted", "open", "open"]
    assert (first["note"], first["reviewer"]) == ("A plant opened in Cañon City.", "Ana")
    assert datetime.fromisoformat(first["time"]) <= datetime.now(UTC)


def test_only_decisions_on_inputs_and_cells_carry_to_another_model(flags, run):
    record(run, "accept", flags, "Seen.")
    assert decided(flags.assign(model="mv"), run) == ["open", "open", "accepted"]
    record(run, "suppress", flags[:1], "Too weak.")
    assert decided(flags.assign(model="mv"), run) == ["suppressed", "suppressed", "accepted"]


def test_an_acceptance_does_not_undo_a_suppression(flags, run):
    record(run, "suppress", flags[:1], "Too weak.")
    record(run, "accept", flags[:1], "Fine by me.")
    assert len(run.ledger.suppressed) == 1


def test_a_decision_can_be_undone_and_its_history_stays(flags, run):
    for action in ("accept", "suppress", "release", "reopen"):
        record(run, action, flags[:1], "Why.")
    assert decided(flags, run) == ["open"] * 3
    assert run.ledger.decisions["action"].tolist() == ["accept", "suppress", "release", "reopen"]


def test_none_is_lost_when_many_decide_at_once(flags, run):
    notes = [f"note {number}" for number in range(60)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda note: record(run, "accept", flags[:1], note), notes))
    assert sorted(run.ledger.decisions["note"]) == sorted(notes)


def test_a_note_is_needed(flags, run):
    with pytest.raises(InputError, match="needs a note"):
        record(run, "suppress", flags, " ")


def test_the_first_format_always_opens(flags, run):
    cell = {"industry": "", "period": "2020-01", "level": "domain", "domain": "007"}
    header = {"time": "2026-01-05T09:00:00+00:00", "action": "suppress", "reviewer": "", "note": "Why."}
    run.journal("decisions").mkdir()
    (run.journal("decisions") / "000000-a.json").write_text(
        json.dumps({"format": 1, **header, "subjects": [cell]})
    )
    assert decided(flags, run) == ["open", "open", "suppressed"]


@pytest.mark.parametrize(
    ("text", "message"), [("{", "damaged"), ("[]", "damaged"), ('{"format": 2}', "later version")]
)
def test_a_decision_that_cannot_be_read_is_never_passed_over(run, text, message):
    run.journal("decisions").mkdir()
    (run.journal("decisions") / "000000-a.json").write_text(text)
    with pytest.raises(InputError, match=message):
        _ = run.ledger.decisions
