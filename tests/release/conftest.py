import pytest

from tests.ui.made_up import made_up_run, made_up_survey

HOSTILE = ["=1+1", "<script>alert(1)</script>", "https://example.org/", "{=SUM(A1)}"]


@pytest.fixture
def run(tmp_path):
    """Six quarters, the first failed under CS, with names that a spreadsheet or a browser would act on."""
    regions = (
        dict.fromkeys(HOSTILE, "<i>North</i>")
        | dict.fromkeys(["Ohio", "007", "Utah"], "South")
        | {"Guam": ""}
    )
    survey = made_up_survey(
        regions, ["2019Q4", "2020Q1", "2020Q2", "2020Q3", "2020Q4", "2021Q1"], ["+Retail"]
    )
    return made_up_run(tmp_path / "run", survey, ("cs", "mv"), name="<b>June</b>", failing=["2019Q4"])
