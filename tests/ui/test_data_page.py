import pytest

from tests.ui.dashboard import visit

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


def test_respondent_records_become_the_table_to_fit():
    app = data_page("records")
    upload(app, "units.csv", b"domain,stratum,weight,size,count\nA,1,10,20,1\nA,1,10,30,4\n")
    upload(app, "frame.csv", b"domain,offset\nA,6000\nB,900\n")
    assert survey(app).table.loc[0, ["estimate", "variance", "n"]].tolist() == [600, 400, 2]


def test_a_read_only_server_shows_the_examples_and_takes_no_upload(monkeypatch):
    monkeypatch.setenv("SAE_READ_ONLY", "1")
    app = data_page("upload")
    assert survey(app).name == "jolts"
    assert not app.file_uploader
    assert not app.button
