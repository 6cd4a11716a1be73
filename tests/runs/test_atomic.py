import errno

import numpy as np
import pytest

from sae_core.runs import atomic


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
