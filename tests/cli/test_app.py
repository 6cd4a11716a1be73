import socket

import pytest

from sae_core.cli import main


def test_a_port_in_use_is_named(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert main(["app", "--port", str(port)]) == 2
    assert f"Cannot listen on localhost, port {port}" in capsys.readouterr().err


def test_a_file_is_no_workspace(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["app", "--workspace", str(tmp_path / "file")]) == 2
    assert "must be a folder" in capsys.readouterr().err


def test_a_port_in_use_on_windows_is_no_unknown_error(monkeypatch, capsys):
    def refuse(*address, **options):
        raise OSError(10048, "Only one usage of each socket address is normally permitted")

    monkeypatch.setattr(socket, "create_server", refuse)
    assert main(["app", "--port", "8501"]) == 2
    assert "another program is using the port" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "allowed"),
    [
        ([], ["localhost", "127.0.0.1", "::1"]),
        (["--no-browser", "--allow-host", "sae.example"], ["localhost", "127.0.0.1", "::1", "sae.example"]),
        (["--no-browser"], []),
    ],
)
def test_host_names_are_limited_or_else_warned_of(flags, allowed, monkeypatch, capsys):
    given = []
    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.setattr("streamlit.web.cli.main", lambda words, **options: given.extend(words))
    assert main(["app", *flags]) == 0
    assert [word.partition("=")[2] for word in given if word.startswith("--server.allowedHosts")] == allowed
    assert ("any host name" in capsys.readouterr().err) == (not allowed)


def test_an_address_is_no_host_name(capsys):
    assert main(["app", "--allow-host", "https://sae.example/"]) == 2
    assert "must be a name" in capsys.readouterr().err
