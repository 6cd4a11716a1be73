import zipfile

import pytest

from sae_core.cli import main
from sae_core.survey import read_survey
from tests.ui.made_up import made_up_run, made_up_survey


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    survey = made_up_survey(dict.fromkeys("abcdef", ""), periods=("2019", "2020"))
    return str(made_up_run(tmp_path_factory.mktemp("run"), survey, ("cs", "mv")).path)


def test_the_suffix_chooses_the_format(run, tmp_path):
    page, book = tmp_path / "new" / "out.html", tmp_path / "out.XLSX"
    assert main(["report", run, "--out", str(page), "--preset", "census", "--against", run]) == 0
    assert main(["report", run, "--out", str(book), "--model", "cs"]) == 0
    text = page.read_text(encoding="utf-8")
    assert all(part in text for part in ("by MV", "over the year", "CV above 61%", "Largest revisions"))
    assert "seasonally" not in text
    assert "xl/workbook.xml" in zipfile.ZipFile(book).namelist()


def test_another_suffix_is_refused(run, tmp_path, capsys):
    assert main(["report", run, "--out", str(tmp_path / "out.pdf")]) == 2
    assert "must end in .html or .xlsx" in capsys.readouterr().err


def test_the_input_is_never_overwritten(tmp_path, capsys):

    source = tmp_path / "table.xlsx"
    made_up_survey().table[["domain", "estimate", "variance", "offset"]].to_excel(source, index=False)
    before = source.read_bytes()
    made_up_run(tmp_path / "run", read_survey(source), ("cs-fv",))
    assert main(["report", str(tmp_path / "run"), "--out", str(source)]) == 2
    assert "the run's input" in capsys.readouterr().err
    assert source.read_bytes() == before
