import pytest

from sae_core.measures import Measure
from sae_core.survey.records.choices import Choices, Estimator
from tests.ui.dashboard import visit
from tests.ui.test_data_page import survey

UNITS = b"area,w,outcome,w1,w2\nA,10,own,15,5\nA,10,rent,5,15\nA,10,?,10,10\n"


def figures(app):
    return survey(app) and survey(app).table.loc[0, ["estimate", "variance", "n"]].tolist()


def test_people_with_replicate_weights_and_no_frame():
    app = visit("data", source="records")
    app.file_uploader[0].set_value(("people.csv", UNITS, "text/csv")).run()
    assert figures(app) is None
    assert "holds categories" in app.error[0].value

    app.multiselect("data:units:yes").set_value(["own"]).run()
    app.multiselect("data:units:missing").set_value(["?"]).run()
    app.selectbox("data:units:measure").set_value("share").run()
    app.selectbox("data:units:variance").set_value("fay").run()
    assert "Name the columns of replicate weights" in app.error[0].value
    app.text_input("data:units:replicate_weights").set_value("w1-w2").run()
    # The replicates give shares of 0.75 and 0.25 of 30, and Fay's coefficient is 0.5.
    assert figures(app) == pytest.approx([15, 30**2 * 0.25, 2])
    assert survey(app).measure == Measure("share")

    saved = Choices(estimator=Estimator(yes="rent")).to_json().encode()
    app.file_uploader("data:units:mapping").set_value(("saved.json", saved, "application/json")).run()
    assert figures(app) == pytest.approx([10, 100, 3])
