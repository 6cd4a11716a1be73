import argparse
import io
import re
import sys

from sae_core.cli import main
from sae_core.cli.main import build_parser
from sae_core.paths import BUNDLE


def test_output_redirected_on_windows_spells_out_its_symbols(monkeypatch):
    file = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", file)
    monkeypatch.setattr("sae_core.cli.example.run", lambda args: print("Doña, Łódź: √n ≥ θ", end="") or 0)
    assert main(["example", "jolts", "--out", "unused.csv"]) == 0
    assert file.buffer.getvalue().decode("cp1252") == r"Doña, \u0141ód\u017a: sqrt n >= theta"


def test_the_manual_has_every_command_and_option_and_no_other():
    (commands,) = (one for one in build_parser()._actions if isinstance(one, argparse._SubParsersAction))
    manual = (BUNDLE / "docs" / "commands.md").read_text(encoding="utf-8")
    options = {flag for command in commands.choices.values() for flag in command._option_string_actions}
    assert set(re.findall(r"^\| `sae (\w+)", manual, re.MULTILINE)) == set(commands.choices)
    assert set(re.findall(r"(?<![\w-])--[a-z][\w-]*", manual)) - {"--version"} == options - {"-h"}
