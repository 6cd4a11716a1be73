"""A new model is one Stan file, one Python file and one line of the registry."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
NEWCOMER = Path(__file__).with_name("newcomer")


@pytest.mark.slow
def test_a_registered_model_gets_the_commands_the_pages_the_study_and_the_tests(tmp_path):
    for folder in ("sae_core", "stan", "pages", "tests", "benchmarks"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for name in ("data", "app.py", "pyproject.toml"):
        (tmp_path / name).symlink_to(ROOT / name)
    shutil.copy(NEWCOMER / "normal.stan", tmp_path / "stan")
    shutil.copy(NEWCOMER / "normal.py", tmp_path / "sae_core" / "models")
    registry = tmp_path / "sae_core" / "models" / "registry.py"
    line = '_CLASSES = {"normal": "normal:Normal",'
    registry.write_text(registry.read_text("utf-8").replace("_CLASSES = {", line), "utf-8")

    tests = [
        "tests/models/newcomer/uses.py",
        "tests/stan/test_densities.py::test_the_awkward_cases_have_the_density_of_the_equations[normal]",
        "tests/models/test_recovery.py::test_every_model_improves_on_the_direct_estimates[normal]",
    ]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", *tests],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert "4 passed" in done.stdout, done.stdout + done.stderr
