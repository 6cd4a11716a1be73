import pytest

import sae_core as sae
from sae_core.labels import Labels, plural
from tests.ui.made_up import made_up_run, made_up_survey


def test_only_a_nation_is_called_one(tmp_path):
    run = made_up_run(tmp_path, made_up_survey(dict.fromkeys("abcdefg", "")))
    assert run.labels.name("nation", "Nation") == "All areas"
    assert run.relabelled("area=county").whole == "all counties"
    assert run.relabelled("top=Wales").whole == "Wales"
    assert sae.open_run("example").labels.whole == "the nation"


def test_the_title_follows_the_other_words_unless_it_is_given():
    known = {"indicator": "uninsured adults", "area": "district"}
    assert Labels.of(known).title == "Uninsured adults by district"
    assert Labels.of(known | {"title": "Cover"}).title == "Cover"


@pytest.mark.parametrize(
    ("one", "many"), [("local authority", "local authorities"), ("parish", "parishes"), ("wards", "wards")]
)
def test_plurals(one, many):
    assert plural(one) == many
