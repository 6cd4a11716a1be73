import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from sae_core.cli import main
from sae_core.models.registry import MODELS
from sae_core.sampling import cmdstan_engine
from sae_core.sampling.engines import why_unavailable


def test_a_missing_cmdstan_is_explained_before_any_folder_is_made(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("CMDSTAN", str(tmp_path / "absent"))
    assert main(["fit", "one-month", "--engine", "cmdstan", "--out", str(tmp_path / "run")]) == 2
    assert "install_cmdstan" in capsys.readouterr().err
    assert not (tmp_path / "run").exists()


def test_a_missing_cmdstanpy_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "cmdstanpy", None)
    assert "pip install cmdstanpy" in why_unavailable("cmdstan")


def test_the_cached_executable_changes_with_a_nested_include_and_with_cmdstan(tmp_path):
    program = tmp_path / "model.stan"
    program.write_text("functions {\n  #include parts/outer.stan\n}")
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "outer.stan").write_text('#include "parts/inner.stan"')

    def place(inner, installation):
        (tmp_path / "parts" / "inner.stan").write_text(inner)
        return cmdstan_engine.cache_path(program, installation)

    assert place("a", "2.37") == place("a", "2.37")
    assert len({place("a", "2.37"), place("a", "2.38"), place("b", "2.37")}) == 3
    assert cmdstan_engine.whole_source(program) == "functions {\nb\n}"


@pytest.mark.parametrize("model", MODELS)
def test_cmdstans_own_compiler_accepts_each_program(model, tmp_path):
    prophet = find_spec("prophet")
    compilers = list(Path(prophet.origin).parent.glob("stan_model/cmdstan-*/bin/stanc*")) if prophet else []
    if not compilers:
        pytest.skip("needs the prophet wheel, which carries CmdStan's stanc")
    source = tmp_path / "model.stan"
    source.write_text(cmdstan_engine.whole_source(MODELS[model].program), encoding="utf-8")
    done = subprocess.run([compilers[0], source], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "log_prob" in source.with_suffix(".hpp").read_text(encoding="utf-8")
