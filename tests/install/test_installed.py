"""The product as users get it: installed from a wheel or a git URL, and run far from the checkout.

Each new environment borrows this one's dependencies, but cannot see the checkout.
"""

import os
import shutil
import socket
import subprocess
import sysconfig
import urllib.request
import venv
from pathlib import Path

import pytest

import sae_core as sae
from sae_core.jobs.machine import kill_tree

CHECKOUT = Path(__file__).resolve().parents[2]


def call(*command, cwd):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module", autouse=True)
def no_checkout_on_the_path():
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("PYTHONPATH", raising=False)
        yield


@pytest.fixture(scope="module", params=["wheel", "git"])
def scripts(request, tmp_path_factory):
    if request.param == "git" and not (shutil.which("git") and (CHECKOUT / ".git").exists()):
        pytest.skip("needs git, and a checkout that is a git repository")
    home = tmp_path_factory.mktemp(request.param)
    venv.create(home, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", vars={"base": home, "platbase": home})
    Path(paths["purelib"], "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python = shutil.which("python", path=paths["scripts"])
    if request.param == "wheel":
        call(python, "-m", "build", "--wheel", "--no-isolation", "--outdir", home, CHECKOUT, cwd=home)
        (source,) = home.glob("*.whl")
    else:
        source = f"git+{CHECKOUT.as_uri()}"
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    call(python, "-m", "pip", "install", *offline, "--ignore-installed", "--no-compile", source, cwd=home)
    bundle = call(python, "-c", "from sae_core.paths import BUNDLE; print(BUNDLE)", cwd=home).strip()
    assert Path(bundle).is_relative_to(home.resolve())
    assert not Path(paths["purelib"], "stan").exists()
    return paths["scripts"]


def test_it_holds_no_maintainers_script(scripts):
    (package,) = Path(scripts).parent.glob("**/site-packages/sae_core")
    assert {entry.name.split("-")[0] for entry in package.parent.iterdir()} == {
        "borrowed.pth",
        "sae_core",
        "sae_counts",
    }
    runnable = [
        file
        for file in package.rglob("*.py")
        if file.name == "__main__.py" or '"__main__"' in file.read_text("utf-8")
    ]
    assert runnable == [package / "__main__.py"]


def test_fit(scripts, tmp_path):
    call(shutil.which("sae", path=scripts), "fit", "one-month", "--out", "run", cwd=tmp_path)
    assert sae.open_run(tmp_path / "run").estimates["converged"].tolist() == [True] * 56


def test_app_runs_its_first_page(scripts, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [shutil.which("sae", path=scripts), "app", "--no-browser", "--port", str(port)]
    # This address of Streamlit's runs the whole script, and answers 503 if that raises.
    page = f"http://localhost:{port}/_stcore/script-health-check"
    settings = {**os.environ, "STREAMLIT_SERVER_SCRIPT_HEALTH_CHECK_ENABLED": "true", "PYTHONUNBUFFERED": "1"}
    with subprocess.Popen(command, cwd=tmp_path, env=settings, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert any(f"localhost:{port}" in line for line in server.stdout)
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                page, timeout=240
            ) as reply:
                assert reply.read() == b"ok"
        finally:
            kill_tree(server.pid)
