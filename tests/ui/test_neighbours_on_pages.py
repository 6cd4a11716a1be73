"""The choice of neighbours on the Fit page."""

from tests.ui.dashboard import control, said, visit


def test_the_fit_page_passes_on_the_maps_neighbours_and_waits_for_a_file(monkeypatch):
    started = []
    monkeypatch.setattr(
        "sae_core.runs.Workspace.start", lambda _, survey, settings, **__: started.append(settings)
    )
    app = visit("fit")
    control(app, "Take neighbours from").set_value("file").run()
    assert "Upload the file of neighbours" in said(app)
    assert control(app, "Start the fit").disabled
    control(app, "Take neighbours from").set_value("map").run()
    control(app, "Start the fit").click().run()
    assert ("Indiana", "Ohio") in started[0].neighbours.pairs
