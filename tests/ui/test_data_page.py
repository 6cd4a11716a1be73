from pathlib import Path

import pytest

from sae_core.measures import Measure
from sae_core.survey.options import ReadOptions
from tests.ui.dashboard import visit

CASES = Path(__file__).parents[1] / "survey" / "cases"
TABLE = (
    b"place,hires,hires_se,staff,claims\n<b>A</b>,1200,300,40000,90\nB,800,250,21000,70\nC,950,200,30500,30\n"
)


def data_page(source):
    return visit("data", source=source)


def upload(app, name, content):
    app.file_uploader[0].set_value((name, content, "text/csv")).run()


def survey(app):
    assert not app.exception
    return app.session_state["data:choice"].survey


def test_the_form_mends_a_table_and_its_mapping_serves_the_next():
    app = data_page("upload")
    upload(app, "may.csv", TABLE)
    assert survey(app) is None
    assert "no column was found for offset" in app.error[0].value

    app.multiselect("data:table:role:domain").set_value(["place"]).run()
    app.selectbox("data:table:role:offset").set_value("staff").run()
    app.multiselect("data:table:predictors").set_value(["claims"]).run()
    app.selectbox("data:table:predictor:claims:kind").set_value("count").run()
    assert survey(app).table["predictor:claims"][0] == pytest.approx(90 / 40000)
    assert "<b>" not in app.table[0].value.to_string().replace("\\<b\\>", "")

    next(button for button in app.button if button.label == "Save").click().run()
    app.button("data:replace:table").click().run()
    upload(app, "june.csv", TABLE.replace(b"1200", b"1300"))
    assert survey(app) is None
    app.selectbox("data:mapping:saved").set_value("may").run()
    assert (survey(app).name, survey(app).table["estimate"][0]) == ("june.csv", 1300)
    assert survey(app).table["predictor:claims"][0] == pytest.approx(90 / 40000)


def test_levels_are_chosen_in_order_and_saved_with_the_mapping():
    table = b"domain,zone,belt,estimate,se,offset\nA,x,N,12,3,400\nB,z,N,8,2,210\nC,y,S,9,2,305\n"
    app = data_page("upload")
    upload(app, "zones.csv", table)
    app.multiselect("data:table:levels").set_value(["belt", "zone"]).run()
    assert "with zone before belt" in app.error[0].value
    app.multiselect("data:table:levels").set_value(["zone", "belt"]).run()
    assert survey(app).levels == ("domain", "zone", "belt", "nation")

    next(button for button in app.button if button.label == "Save").click().run()
    app.multiselect("data:table:levels").set_value([]).run()
    assert survey(app).levels == ("domain", "region", "nation")
    app.selectbox("data:mapping:saved").set_value("zones").run()
    assert survey(app).levels == ("domain", "zone", "belt", "nation")


def test_respondent_records_become_the_table_to_fit():
    app = data_page("records")
    upload(app, "units.csv", b"domain,stratum,weight,size,count\nA,1,10,20,1\nA,1,10,30,4\n")
    upload(app, "frame.csv", b"domain,offset\nA,6000\nB,900\n")
    assert survey(app).table.loc[0, ["estimate", "variance", "n"]].tolist() == pytest.approx([600, 57600, 2])


def test_a_read_only_server_shows_the_examples_and_takes_no_upload(monkeypatch):
    monkeypatch.setenv("SAE_READ_ONLY", "1")
    app = data_page("upload")
    assert survey(app).name == "jolts"
    assert not app.file_uploader
    assert not app.button


def test_an_ambiguous_table_gets_questions_with_the_likely_answers_chosen():
    app = data_page("upload")
    upload(app, "long.csv", (CASES / "measures-in-rows.csv").read_bytes())
    assert survey(app).table.loc[0, ["estimate", "offset"]].tolist() == [6728, 41300]
    assert app.multiselect("data:table:spread").value == ["variable"]
    assert survey(app).measure == Measure("share")

    app.selectbox("data:question:What does the estimate count?").set_value(
        "A count of events, or an amount"
    ).run()
    assert survey(app).measure == Measure("count")
    app.multiselect("data:table:where").set_value(["GEOID!=39001"]).run()
    assert survey(app).table["estimate"][0] == 16407


def test_a_percentage_with_limits_takes_its_sizes_from_a_second_file_and_survives_a_reload():
    app = data_page("upload")
    upload(app, "rates.csv", b"area,percent,lo,hi\nA,12,8.08,15.92\nB,20,15,25\nC,9,5,13\n")
    assert (survey(app).measure, survey(app).has_offsets) == (Measure("share", 100), False)
    assert survey(app).table["variance"][0] == pytest.approx(4, rel=1e-3)
    upload(app, "sizes.csv", b"area,population\nC,300\nB,200\nA,100\n")
    app.selectbox("data:table:per").set_value("1,000").run()

    token = app.session_state["data:choice"].token
    assert token in str(app.query_params["upload"])
    reloaded = survey(visit("data", source="upload", upload=token))
    assert (reloaded.table["offset"].tolist(), reloaded.measure) == ([100, 200, 300], Measure("share", 1000))
    assert survey(visit("data", source="upload", upload="unknown")) is None


def test_a_mapping_never_opens_a_file_on_the_server(tmp_path):
    (tmp_path / "sizes.csv").write_text("area,population\nA,100\nB,200\n")
    app = data_page("upload")
    upload(app, "t.csv", b"area,estimate,se\nA,12,5\nB,20,6\n")
    mapping = ReadOptions(join=[str(tmp_path / "sizes.csv")]).to_json().encode()
    app.file_uploader("data:mapping:file").set_value(("m.json", mapping, "application/json")).run()
    assert survey(app) is None
    assert "This mapping joins" in app.info[0].value
