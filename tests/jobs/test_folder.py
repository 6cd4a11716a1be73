import shutil

import pytest

from sae_core.errors import InputError
from sae_core.jobs import atomic
from sae_core.jobs.folder import JobFolder, read_record


class Sum(JobFolder):
    noun, record_name, shelf = "a sum", "sum.json", "sums"

    def __init__(self, path):
        super().__init__(path)
        self.record = read_record(path / self.record_name, self.noun, 1, {"created"})
        self.id = self.record.get("id", self.id)

    @property
    def created(self):
        return self.record["created"]

    def work(self, terms):
        with self.job.claim():
            atomic.write_json(self.path / "total.json", sum(terms))


def made(workspace, created, **more):
    record = {"format": 1, "created": created} | more
    return Sum.create(workspace, lambda path: atomic.write_json(path / Sum.record_name, record))


def test_a_folder_is_worked_on_in_the_background_and_deleted(tmp_path):
    one = made(tmp_path, "2020")
    one.resume(terms=[1, 2])
    assert one.job.wait(60)
    assert atomic.read_json(one.path / "total.json") == 3
    one.delete()
    assert not list((tmp_path / "sums").iterdir())


def test_the_list_has_links_and_copies_newest_first_and_says_what_will_not_open(tmp_path):
    first, elsewhere = made(tmp_path, "2020", id="a"), made(tmp_path / "elsewhere", "2021", id="b")
    shutil.copytree(first.path, first.path.with_name("the copy"))
    Sum.link(tmp_path, elsewhere.path)
    atomic.write_json(made(tmp_path, "2022").path / Sum.record_name, {"format": 2})
    found, problems = Sum.scan(tmp_path)
    assert [name[:2] for name in found] == ["b", "a", "a-"]
    assert ["from a newer SAE Counts" in problem for problem in problems] == [True]
    Sum.unlink(tmp_path, elsewhere.path)
    assert "b" not in Sum.listed(tmp_path)


def test_a_start_that_fails_leaves_nothing(tmp_path):
    with pytest.raises(ZeroDivisionError):
        Sum.create(tmp_path, lambda path: (path / Sum.record_name).write_text(str(1 / 0)))
    assert not list((tmp_path / "sums").iterdir())


def test_a_users_own_files_are_neither_deleted_nor_written_among(tmp_path):
    one = made(tmp_path, "2020")
    (one.path / "mine.txt").touch()
    one.delete(only=[Sum.record_name])
    assert [file.name for file in one.path.iterdir()] == ["mine.txt"]
    with pytest.raises(InputError, match="holds other files, and is not a sum"):
        Sum.check_usable(one.path)
