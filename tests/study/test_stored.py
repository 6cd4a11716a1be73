"""The stored studies, and the advice and docs that quote them."""

import pytest

from sae_core.errors import InputError
from sae_core.paths import BUNDLE
from sae_core.study import advice, documents, remake
from sae_core.study.designs import DESIGNS
from sae_core.study.names import DESIGN_NAMES
from sae_core.study.settings import fingerprint
from sae_core.study.summary import read_summary, stored_summaries
from sae_core.survey import read_survey, select
from tests.study.made_up import made_up_summary

REMAKE = "run python -m sae_core.study.remake"


@pytest.fixture(scope="module")
def summaries():
    return {
        "paper": made_up_summary("paper", {"cs": 0.8, "cs-fv": 0.6}),
        "monthly": made_up_summary("monthly", {"cs": 0.8, "cs-fv": 0.9, "mv": 0.4}, replicates=3),
    }


def test_the_light_names_are_the_designs():
    assert tuple(DESIGNS) == DESIGN_NAMES


def test_every_design_is_stored_with_the_models_as_they_are():
    assert list(stored_summaries()) == list(DESIGNS), REMAKE
    for design, summary in stored_summaries().items():
        for method, stored in summary.record["methods"].items():
            assert stored["fingerprint"] == fingerprint(method), (
                f"{method} changed: {REMAKE} --design {design}"
            )


def test_the_docs_give_the_stored_figures():
    for file in [BUNDLE / "README.md", *BUNDLE.glob("docs/*.md")]:
        text = file.read_text(encoding="utf-8")
        assert documents.rewritten(text, stored_summaries()) == text, f"{file.name}: {REMAKE} --pack"


def test_tables_are_rewritten_between_their_markers(summaries):
    text = "".join(f"Mine.\n<!-- study:{name} -->\nold\n<!-- /study -->\n" for name in documents.blocks({}))
    fresh = documents.rewritten(text, summaries)
    assert fresh.count("Mine.") == text.count("Mine.")
    assert "\nold\n" not in fresh
    assert "| MV | 3 | 0.400 ± 0.000 | 0.500 ± 0.000 |" in fresh
    assert documents.rewritten(fresh, summaries) == fresh
    with pytest.raises(InputError, match="no table named nothing"):
        documents.rewritten("<!-- study:nothing -->\n<!-- /study -->", summaries)


def test_the_remake_command_stores_a_design_and_packs_it_again(tmp_path):
    (tmp_path / "docs").mkdir()
    page = tmp_path / "docs" / "study.md"
    places = ["--design", "rare", "--work", str(tmp_path / "work"), "--checkout", str(tmp_path)]
    assert remake.main([*places, "--model", "cs-fv", "--replicates", "1"]) == 0
    assert read_summary(tmp_path / "data" / "studies" / "rare").score("cs-fv")["replicates"] == 1
    page.write_text("<!-- study:rare -->\n<!-- /study -->\n")
    assert remake.main([*places, "--pack"]) == 0
    assert "| CS-FV | 1 |" in page.read_text(encoding="utf-8")


def test_advice_follows_the_data_and_the_figures(summaries, monkeypatch):
    monkeypatch.setattr(advice, "stored_summaries", lambda: summaries)
    jolts = read_survey("jolts")
    model, reason = advice.recommend(jolts)
    assert model == "mv"
    assert "60% below the direct estimate's and 50% below CS's" in reason
    assert advice.recommend(select(jolts, periods="2018-01:2018-03"))[0] == "cs-fv"

    model, reason = advice.recommend(read_survey("one-month", columns={"n": None}))
    assert (model, "no numbers of respondents" in reason) == ("cs-fv", True)

    assert f"{summaries['monthly'].score('mv')['coverage']:.0%} of the time" in advice.coverage_note("mv")
    assert advice.coverage_note("mv-plus") == ""
