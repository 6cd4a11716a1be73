import errno
from pathlib import Path

import numpy as np
import pytest

from sae_core.jobs import atomic


def write_half(path):
    with atomic.replacing(path) as draft:
        draft.write_text("half of the n")
        raise OSError(errno.ENOSPC, "No space left on device")


def test_a_failed_write_leaves_the_old_file_and_names_it(tmp_path):
    path = tmp_path / "run.json"
    path.write_text("old")
    with pytest.raises(OSError, match="No space") as caught:
        write_half(path)
    assert caught.value.filename == str(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("run.json", "old")]


def test_a_folder_appears_whole(tmp_path):
    with atomic.replacing(tmp_path / "fit") as draft:
        draft.mkdir()
        (draft / "a").write_text("a")
        assert not (tmp_path / "fit").exists()
    assert (tmp_path / "fit" / "a").read_text() == "a"


def test_json_is_strict_and_takes_numpy_scalars(tmp_path):
    atomic.write_json(tmp_path / "a.json", {"Doña": [np.nan, np.inf, np.int64(3), np.True_, 0.1 + 0.2]})
    assert atomic.read_json(tmp_path / "a.json") == {"Doña": [None, None, 3, True, 0.1 + 0.2]}


def test_a_read_waits_while_windows_replaces_the_file(tmp_path, monkeypatch):
    atomic.write_json(tmp_path / "a.json", [1])
    refusals, read = [PermissionError(errno.EACCES, "Access is denied")] * 2, Path.read_bytes

    def read_at_last(path):
        if refusals:
            raise refusals.pop()
        return read(path)

    monkeypatch.setattr(atomic, "RETRIES", 40)
    monkeypatch.setattr(Path, "read_bytes", read_at_last)
    assert atomic.read_json(tmp_path / "a.json") == [1]


def test_saving_over_an_open_file_says_to_close_it(tmp_path, hold_open):
    path = tmp_path / "release.xlsx"
    path.write_text("old")
    hold_open(path)
    with pytest.raises(OSError, match=r"open in another program.*Close it") as caught:
        atomic.write_bytes(path, b"new")
    assert caught.value.filename == str(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("release.xlsx", "old")]


def test_files_are_deleted_together_or_not_at_all(tmp_path, hold_open):
    (tmp_path / "b").mkdir()
    files = [tmp_path / "a", tmp_path / "b" / "inner", tmp_path / "c"]
    for file in files:
        file.write_text(file.name)
    paths = [tmp_path / name for name in ("a", "b", "absent", "c")]
    close = hold_open(files[2])
    with pytest.raises(OSError, match="open in another program"):
        atomic.remove_together(paths)
    assert [file.read_text() for file in files] == ["a", "inner", "c"]
    close()
    atomic.remove_together(paths)
    assert not list(tmp_path.iterdir())
