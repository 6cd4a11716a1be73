import socket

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
