"""The stored studies, and the advice and docs that quote them."""

import pytest

from sae_core.errors import InputError
from sae_core.paths import BUNDLE
from sae_core.study import advice
from sae_core.study.designs import DESIGNS
from sae_core.study.names import DESIGN_NAMES
from sae_core.study.replicate import behaviour
from sae_core.study.summary import read_summary, stored_summaries
from tests.study.made_up import made_up_results, made_up_summary, summarised
from tools import remake_studies as remake
from tools import study_documents as documents

REMAKE = "run python -m tools.remake_studies"


@pytest.fixture(scope="module")
def summaries():
    return {
        "paper": made_up_summary("paper", {"cs": 0.8, "cs-fv": 0.6}),
        "monthly": made_up_summary("monthly", {"cs": 0.8, "cs-fv": 0.9, "mv": 0.4}, replicates=3),
        "graduates": made_up_summary("graduates", {"synthetic": 0.5, "cs": 0.6, "cs-plus": 0.25}),
        "riders": made_up_summary("riders", {"synthetic": 0.5, "mv-plus": 0.1}, replicates=2),
        "pay": made_up_summary("pay", {"synthetic": 0.5, "mv-plus": 0.4}, replicates=2),
    }


def test_the_light_names_are_the_designs():
    assert tuple(DESIGNS) == DESIGN_NAMES


def test_every_design_is_stored_with_the_models_as_they_are():
    assert list(stored_summaries()) == list(DESIGNS), REMAKE
    for design, summary in stored_summaries().items():
        for method, stored in summary.record["methods"].items():
            assert stored["fingerprint"] == behaviour(method), f"{method} changed: {REMAKE} --design {design}"


def test_the_docs_give_the_stored_figures():
    for file in [BUNDLE / "README.md", *BUNDLE.glob("docs/*.md")]:
        text = file.read_text(encoding="utf-8")
        assert documents.rewritten(text, stored_summaries()) == text, f"{file.name}: {REMAKE} --pack"


def test_tables_are_rewritten_between_their_markers(summaries):
    text = "".join(f"Mine.\n<!-- study:{name} -->\nold\n<!-- /study -->\n" for name in documents.blocks({}))
    fresh = documents.rewritten(text, summaries)
    assert fresh.count("Mine.") == text.count("Mine.")
    assert "\nold\n" not in fresh
    assert "| 1 set aside | 0.400 ± 0.000 | 0.800 ± 0.000 |" in fresh
    assert "| Graduates | 30 | Synthetic | 2.000 ± 0.000 | 0.500 ± 0.000 | 1.200 ± 0.000 |" in fresh
    assert documents.rewritten(fresh, summaries) == fresh
    with pytest.raises(InputError, match="no table named nothing"):
        documents.rewritten("<!-- study:nothing -->\n<!-- /study -->", summaries)


def test_the_remake_command_stores_a_design_and_packs_it_again(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(remake, "check_records", lambda settings, work: None)
    (tmp_path / "docs").mkdir()
    page = tmp_path / "docs" / "study.md"
    places = ["--design", "rare", "--work", str(tmp_path / "work"), "--checkout", str(tmp_path)]
    assert remake.main([*places, "--model", "cs-fv", "--replicates", "1"]) == 0
    assert read_summary(tmp_path / "data" / "studies" / "rare").score("cs-fv")["replicates"] == 1
    page.write_text("<!-- study:fits -->\n<!-- /study -->\n")
    assert remake.main([*places, "--pack"]) == 0
    assert "were made with `--quick`" in page.read_text(encoding="utf-8")
    assert remake.main([*places, "--plan", "--model", "published", "--replicates", "3"]) == 0
    lines = [line.split()[:4] for line in capsys.readouterr().out.splitlines()]
    assert lines[1:3] == [["rare", "cs", "3", "3"], ["rare", "cs-fv", "3", "2"]]


def test_a_stored_model_that_was_not_fitted_again_is_kept_and_compared_with_the_new_results():
    design = DESIGNS["rare"]
    stored = made_up_summary("rare", {"synthetic": 0.9, "cs": 0.6}, replicates=5)
    stored.record["methods"]["cs"]["fingerprint"] = behaviour("cs")
    results = made_up_results(design, {"synthetic": 0.5, "cs-plus": 0.3})
    both = remake.with_kept(summarised(design, results), results, stored)
    assert both.methods == ["direct", "synthetic", "cs", "cs-plus"]
    assert list(both.score("cs")[["replicates", "ratio", "ratio_best"]]) == pytest.approx([5, 0.6, 1.2])
    assert both.score("cs-plus")["ratio_cs"] == pytest.approx(0.5)
    assert set(both.domains["method"]) == set(both.methods)

    stored.record["methods"]["cs"]["fingerprint"] = "outdated"
    assert "cs" not in remake.with_kept(summarised(design, results), results, stored).methods


def test_the_remake_command_refuses_a_model_that_has_moved_from_its_record(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(remake.behaviour, "read_record", lambda model: {"behaviour": "old"})
    monkeypatch.setattr(remake.behaviour, "moved", lambda model, record: ["estimate"])
    places = ["--design", "rare", "--work", str(tmp_path), "--checkout", str(tmp_path)]
    assert remake.main([*places, "--model", "cs"]) == 1
    assert "python -m tools.behaviour --model cs" in capsys.readouterr().err
    assert not (tmp_path / "rare").exists()


def test_advice_follows_the_figures(summaries, monkeypatch):
    monkeypatch.setattr(advice, "stored_summaries", lambda: summaries)
    assert f"{summaries['graduates'].score('cs')['coverage']:.0%} of the time" in advice.coverage_note("cs")
    assert "2 real populations" in advice.coverage_note("mv-plus")
    assert advice.coverage_note("mv") == ""
