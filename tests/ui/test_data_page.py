import io
from pathlib import Path

import pandas as pd
import pytest

from sae_core.measures import Measure
from sae_core.survey import Survey
from sae_core.survey.options import ReadOptions
from sae_core.ui.data.labels import in_words
from tests.ui.dashboard import control, said, visit, words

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
    outcome = app.session_state["data:viewer"].own.read()[0]
    return outcome if isinstance(outcome, Survey) else None


def test_the_form_mends_a_table_and_its_mapping_serves_the_next():
    app = data_page("upload")
    upload(app, "may.csv", TABLE)
    assert survey(app) is None
    assert "no column was found for offset" in app.error[0].value

    app.multiselect("data:table:role:domain").set_value(["place"]).run()
    app.selectbox("data:table:role:offset").set_value("staff").run()
    app.multiselect("data:table:covariates").set_value(["claims"]).run()
    app.selectbox("data:table:predictor:claims:kind").set_value("count").run()
    assert survey(app).table["predictor:claims"][0] == pytest.approx(90 / 40000)
    assert "<b>" not in app.table[0].value.to_string().replace("\\<b\\>", "")

    next(button for button in app.button if button.label == "Save").click().run()
    app.button("data:replace:table").click().run()
    upload(app, "june.csv", TABLE.replace(b"1200", b"1300"))
    control(app, "Start again").click().run()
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
    app.selectbox("data:table:per").set_value(1000.0).run()

    token = app.session_state["data:viewer"].token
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


def workbook(**sheets):
    file = io.BytesIO()
    with pd.ExcelWriter(file, engine="xlsxwriter") as book:
        for name, text in sheets.items():
            pd.read_csv(io.StringIO(text)).to_excel(book, sheet_name=name, index=False)
    return file.getvalue()


def replace(app, slot, name, content):
    app.button(f"data:replace:{slot}").click().run()
    app.file_uploader(f"data:upload:{slot}").set_value((name, content, "text/csv")).run()


def test_a_mended_file_keeps_each_choice_that_still_applies_and_names_the_others():
    rows = "area,estimate,moe,population,adults\nA,120,49,4000,3000\nB,80,39,2100,1500\nC,95,29,3050,2000\n"
    app = data_page("upload")
    upload(app, "t.xlsx", workbook(old=rows.replace("120", "1"), new=rows))
    upload(app, "claims.csv", b"area,claims\nA,0.02\nB,0.03\nC,0.025\n")
    app.selectbox("data:table:sheet").set_value("new").run()
    app.selectbox("data:table:role:offset").set_value("adults").run()
    app.selectbox("data:table:moe_level").set_value(0.95).run()
    app.multiselect("data:table:covariates").set_value(["claims"]).run()

    def first_row():
        return survey(app).table.loc[0, ["estimate", "variance", "offset", "predictor:claims"]].tolist()

    replace(app, "table", "mended.xlsx", workbook(old=rows, new=rows.replace("120", "130")))
    assert first_row() == pytest.approx([130, 625, 3000, 0.02], rel=1e-3)
    assert "dropped" not in said(app)

    replace(app, "table", "plain.csv", rows.replace("adults", "grown").encode())
    assert first_row() == pytest.approx([120, 625, 4000, 0.02], rel=1e-3)
    assert "dropped. Offset: adults; Sheet: new." in said(app)

    replace(app, "table", "other.csv", b"domain,count,se,offset\nA,12,3,400\nB,8,2,210\n")
    assert (survey(app).predictors, survey(app).mapping.moe_level) == ((), None)
    assert "Confidence level: 95%; Joined: claims.csv." in said(app)


def test_mended_records_keep_their_outcome_and_their_frames_predictors():
    units = b"domain,weight,count,other\nA,10,1,0\nA,10,4,2\nB,10,1,1\nB,10,2,5\n"
    frame = b"domain,offset,rate\nA,60,0.1\nB,90,0.2\n"
    app = data_page("records")
    upload(app, "units.csv", units)
    upload(app, "frame.csv", frame)
    app.multiselect("data:units:role:count").set_value(["other"]).run()
    app.multiselect("data:direct:covariates").set_value(["rate"]).run()
    replace(app, "units", "units2.csv", units.replace(b"4,2", b"4,3"))
    replace(app, "frame", "frame2.csv", frame.replace(b"0.1", b"0.3"))
    assert survey(app).table.loc[0, ["estimate", "predictor:rate"]].tolist() == pytest.approx([90, 0.3])


@pytest.mark.parametrize(
    ("advice", "control"),
    [
        ("say so (--per 1).", "say so (“Given per” set to 1 (a proportion))."),
        (
            "say so (--absent omit).",
            "say so (“Periods before or after an area's rows” set to Leave them out).",
        ),
        ("Choose it (--column offset=NAME).", "Choose it (“Offset”)."),
        (
            'say so (--column "se=My error").',
            "say so (“Sampling error given as” Standard error, in My error).",
        ),
    ],
)
def test_advice_names_the_control_in_place_of_the_flag(advice, control):
    assert in_words(advice) == control


def test_fit_offers_no_other_table_than_the_one_chosen():
    app = data_page("example")
    app.selectbox("data:example").set_value("one-month").run()
    token = app.session_state["data:viewer"].token
    assert r"**one\-month**" in words(visit("fit", upload=token))
    visit("data", app, source="upload")
    upload(app, "may.csv", TABLE)
    for fit, reason in [
        (visit("fit", app), "cannot be fitted yet"),
        (visit("fit", upload="gone"), "no longer"),
    ]:
        assert reason in said(fit)
        assert not fit.button


def test_the_form_gathers_periods_declares_a_missing_value_and_takes_a_predictors_error():
    app = data_page("upload")
    header = "area,population,claims,claims_error,estimate 2020,se 2020,estimate 2021,se 2021\n"
    upload(
        app,
        "wide.csv",
        (header + "A,400,0.1,0.01,12,3,14,3\nB,210,0.2,0.02,8,2,none yet,none yet\n").encode(),
    )
    app.multiselect("data:table:gather").set_value(["period"]).run()
    app.multiselect("data:table:missing").set_value(["none yet"]).run()
    app.multiselect("data:table:covariates").set_value(["claims"]).run()
    app.selectbox("data:table:predictor:claims:se").set_value("claims_error").run()
    assert (survey(app).periods, survey(app).table["estimate"].isna().sum()) == (["2020", "2021"], 1)
    assert survey(app).mapping.covariate_se == ("claims=claims_error",)
    app.multiselect("data:table:covariates").set_value([]).run()
    assert survey(app).predictors == ()
