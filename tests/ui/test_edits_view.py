"""The Edits view, on runs with made-up estimates. The whole loop is in tests/browser."""

import pandas as pd
import pytest

from sae_core.measures import Measure
from sae_core.runs import folder
from sae_core.runs.record import editing_record
from sae_core.survey.editing.applying import with_edits
from sae_core.survey.editing.making import read_edits
from tests.ui.dashboard import NOT_A_NUMBER, figures, visit, words
from tests.ui.made_up import made_up_run, made_up_survey


@pytest.mark.parametrize(
    ("measure", "periods"), [(Measure("mean"), ("",)), (Measure("share", 100), ("Wave 9", "Wave 10"))]
)
def test_before_and_after_and_the_note_are_shown_for_any_measure(
    measure, periods, tab, tmp_path, monkeypatch
):
    monkeypatch.setenv("SAE_WORKSPACE", str(tmp_path))
    survey = made_up_survey(dict.fromkeys("abcdef", ""), periods, measure=measure, offsets=False)
    first = made_up_run(tmp_path / "first", survey, name="First")
    rows = {
        "domain": ["a", "b"],
        "period": periods[-1],
        "action": ["correct", "exclude"],
        "estimate": [7, None],
    }
    edits = read_edits(pd.DataFrame(rows).assign(note="Seen on the form", reviewer="Ana"), survey)
    first.ledger.edit(edits)
    assert "2 edits" in words(visit("review", tab, run=first.id))

    second = made_up_run(tmp_path / "second", with_edits(survey, edits), name="Second")
    first.ledger.hand_to(second.path, second.path)
    folder.keep_estimates(first.path, second.path / folder.BEFORE)
    with editing_record(second.path) as record:
        record["line"] = first.ledger.line_through
        record["after"] = record["line"][-1]
    page = visit("review", tab, run=second.id, view="edits")
    assert sorted(page.dataframe[0].value["domain"][:2]) == ["a", "b"]
    assert figures(page)
    assert words(page).count("Seen on the form") >= 2
    assert not NOT_A_NUMBER.findall(words(page))
    assert "Seen on the form" in words(visit("series", tab, run=second.id, area="b"))

    monkeypatch.setenv("SAE_READ_ONLY", "1")
    assert all(button.disabled for button in visit("review", tab, run=second.id, view="edits").button)
    assert "superseded by a later one, Second" in words(visit("review", tab, run=first.id))
