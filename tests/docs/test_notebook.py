"""The worked notebook, run cell by cell."""

import ast
import json
import shutil

import pandas as pd
import pytest
from plotly.graph_objects import Figure

from tools.tutorial import TABLE


def value_of(source, names):
    """Runs a cell, and gives what a notebook would display."""
    *statements, last = ast.parse(source).body
    exec(compile(ast.Module(statements, []), "cell", "exec"), names)
    return eval(compile(ast.Expression(last.value), "cell", "eval"), names)


def test_it_finds_the_mistake_and_ends_in_a_release_with_the_correction(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(TABLE, tmp_path)
    cells = json.loads(TABLE.with_suffix(".ipynb").read_bytes())["cells"]
    names = {}
    shown = [value_of("".join(cell["source"]), names) for cell in cells if cell["cell_type"] == "code"]

    _, survey, first, flags, _, summary, *_ = shown
    assert "17 to impute" in survey._repr_html_()
    assert "mv-plus" in first._repr_html_()
    assert flags.iloc[0][["domain", "period"]].tolist() == ["Ohio", "2018-06"]
    assert "0 flags are open" in summary._repr_html_()
    assert sum(isinstance(one, Figure) for one in shown) == 6
    data = pd.read_csv("release/data.csv").query("period == '2018-06'").set_index("domain")["estimate"]
    assert data["Ohio"] == pytest.approx(7_000, rel=0.15)
    assert data.index[data.isna()].tolist() == ["Wyoming"]
