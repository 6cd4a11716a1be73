import json

import pytest

from sae_core.survey.advice import Advice, advice_in, flags, worded
from sae_core.survey.options import ReadOptions


def test_flags_are_read_back_as_options_and_values():
    text = flags(
        {"columns": {"se": "M 1", "n": ()}, "per": 100.0, "measure": None, "missing": ["-9"], "levels": "a"}
    )
    assert advice_in(f'Say so ({text}), or not (--encoding). It has "--x y" (--moe-level 0.95).') == [
        ("columns", "se=M 1"), ("columns", "n="), ("per", "100"), ("missing", "-9"), ("levels", "a"),
        ("encoding", ""), ("moe_level", "0.95"),
    ]  # fmt: skip


def test_a_form_can_name_its_control_in_place_of_a_flag():
    def say(advice: Advice):
        return f"{advice.option.title()}: {advice.value}"

    assert worded('"a --b" (--totals use or --totals drop).', say) == '"a --b" (Totals: use or Totals: drop).'


def test_an_answer_that_leads_nowhere_is_not_offered(refusal, counties):
    written = (100 * counties["estimate"] / counties["population"]).map("{:.1f}%".format)
    offered = advice_in(refusal(counties.assign(estimate=written, se=2)))
    assert ("measure", "share") in offered
    assert "A count (" not in refusal(counties.assign(estimate=written, se=2))


def test_new_options_are_saved_and_a_mapping_without_them_still_opens():
    options = ReadOptions(missing=[-999], gather="period", covariate_se={"income": "income_se"})
    assert ReadOptions.from_json(options.to_json(), "m") == options
    assert ReadOptions.from_json(json.dumps({"format": 1, "where": ["a=b"]}), "m").missing == ()
    assert options.overridden(missing="none", gather=["none"], covariate_se="none") == ReadOptions()
    with pytest.raises(ValueError, match="gather is"):
        ReadOptions(gather="area")
