"""The tutorial, followed as it is printed."""

import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

from sae_core.cli import main
from sae_core.paths import BUNDLE
from tools.tutorial import TABLE, table_text

BLOCK = re.compile(r"(?:Save this as `(\S+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)


def words(text):
    return " ".join(text.split())


def test_the_table_is_what_its_script_makes():
    assert TABLE.read_text() == table_text(), "run python -m tools.screenshots"


def test_the_commands_print_what_is_shown_and_publish_the_corrected_figures(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    printed = Path(shutil.copy(TABLE, tmp_path)).read_text()
    for file, language, text in BLOCK.findall((BUNDLE / "docs" / "tutorial.md").read_text(encoding="utf-8")):
        if file:
            Path(file).write_text(text)
        elif language == "sh":
            for program, *arguments in map(shlex.split, text.splitlines()):
                assert (program, main(arguments)) == ("sae", 0), capsys.readouterr().err
            printed = capsys.readouterr().out
        else:
            assert words(text) in words(printed)

    june = pd.read_csv("release/data.csv").query("period == '2018-06'").set_index("domain")["estimate"]
    assert june["Ohio"] % 100 == 0
    assert june["Ohio"] == pytest.approx(7_000, rel=0.1)
    assert june["Nation"] == pytest.approx(300_000, rel=0.05)
    edits = pd.read_excel("review.xlsx", "Edits", header=3, engine="calamine")
    assert "Keyed with two extra zeros" in edits["Note"].tolist()
    assert "Job openings by state, June 2018" in Path("release/index.html").read_text(encoding="utf-8")
