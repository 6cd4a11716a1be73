import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pandas as pd
import pytest

from sae_core.errors import InputError
from sae_core.review.decisions import read_decisions, record, suppressed_cells, with_decisions


@pytest.fixture
def flags():
    cell = {"model": "cs", "industry": "", "period": "2020-01", "level": "domain"}
    return pd.DataFrame(cell | {"domain": ["NA", "NA", "007"], "flag": ["far", "jump", "suspect_offset"]})


def decided(flags, folder):
    return with_decisions(flags, read_decisions(folder))["decision"].tolist()


def test_nothing_is_decided_at_first_and_reading_writes_nothing(flags, tmp_path):
    assert decided(flags, tmp_path / "decisions") == ["open"] * 3
    assert not list(tmp_path.iterdir())


def test_an_acceptance_is_of_one_flag_with_its_note_and_time(flags, tmp_path):
    record(tmp_path, "accept", flags[:1], "A plant opened in Cañon City.", "Ana")
    first = with_decisions(flags, read_decisions(tmp_path)).iloc[0]
    assert decided(flags, tmp_path) == ["accepted", "open", "open"]
    assert (first["note"], first["reviewer"]) == ("A plant opened in Cañon City.", "Ana")
    assert datetime.fromisoformat(first["time"]) <= datetime.now(UTC)


def test_only_decisions_on_inputs_and_cells_carry_to_another_model(flags, tmp_path):
    record(tmp_path, "accept", flags, "Seen.")
    assert decided(flags.assign(model="mv"), tmp_path) == ["open", "open", "accepted"]
    record(tmp_path, "suppress", flags[:1], "Too weak.")
    assert decided(flags.assign(model="mv"), tmp_path) == ["suppressed", "suppressed", "accepted"]


def test_an_acceptance_does_not_undo_a_suppression(flags, tmp_path):
    record(tmp_path, "suppress", flags[:1], "Too weak.")
    record(tmp_path, "accept", flags[:1], "Fine by me.")
    assert len(suppressed_cells(read_decisions(tmp_path))) == 1


def test_a_decision_can_be_undone_and_its_history_stays(flags, tmp_path):
    for action in ("accept", "suppress", "release", "reopen"):
        record(tmp_path, action, flags[:1], "Why.")
    assert decided(flags, tmp_path) == ["open"] * 3
    assert read_decisions(tmp_path)["action"].tolist() == ["accept", "suppress", "release", "reopen"]


def test_none_is_lost_when_many_decide_at_once(flags, tmp_path):
    notes = [f"note {number}" for number in range(60)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda note: record(tmp_path / "new", "accept", flags[:1], note), notes))
    assert sorted(read_decisions(tmp_path / "new")["note"]) == sorted(notes)


def test_a_note_is_needed(flags, tmp_path):
    with pytest.raises(InputError, match="needs a note"):
        record(tmp_path, "suppress", flags, " ")


def test_the_first_format_always_opens(flags, tmp_path):
    cell = {"industry": "", "period": "2020-01", "level": "domain", "domain": "007"}
    header = {"time": "2026-01-05T09:00:00+00:00", "action": "suppress", "reviewer": "", "note": "Why."}
    (tmp_path / "000000-a.json").write_text(json.dumps({"format": 1, **header, "subjects": [cell]}))
    assert decided(flags, tmp_path) == ["open", "open", "suppressed"]


@pytest.mark.parametrize(
    ("text", "message"), [("{", "damaged"), ("[]", "damaged"), ('{"format": 2}', "later version")]
)
def test_a_decision_that_cannot_be_read_is_never_passed_over(tmp_path, text, message):
    (tmp_path / "000000-a.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_decisions(tmp_path)
