"""The dashboard as its users meet it: a real server, real fits, and Chromium."""

import json
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect

from sae_core.ui.page import SECTIONS
from tests.browser.steps import card, check, follow, press, visit
from tests.ui.dashboard import NOT_A_NUMBER
from tests.ui.made_up import STATE_REGIONS, made_up_run, made_up_survey
from tools.browser import SCREEN, serving

MARKUP = '<a href="/x">A</a> **b** [c](/d) :red[e] $f$ :smile: www.g.test %{x}'


def query(page):
    return {name: values[0] for name, values in parse_qs(urlsplit(page.url).query).items()}


def chart_title(page):
    return page.locator(".gtitle").first


def chart_bottom(page):
    box = page.get_by_test_id("stPlotlyChart").first.bounding_box()
    return box["y"] + box["height"]


def start(page, workspace, name):
    page.get_by_label("Name of the run").fill(name)
    page.keyboard.press("Enter")
    check(page)
    press(page, "Start the fit")
    expect(page.get_by_text("Running", exact=True)).to_be_visible()
    return next(run for run in workspace.runs() if run.name == name)


def job_of(run):
    """The process that this test's server started for a run."""
    return next(child for child in psutil.Process().children(recursive=True) if _is_job(child, run))


def _is_job(process, run):
    quoted = json.dumps(str(run.path))
    return process.status() != psutil.STATUS_ZOMBIE and any(quoted in part for part in process.cmdline())


def test_a_deep_link_shows_its_view_and_the_selection_carries_through_every_page(page, address):
    link = {"industry": "Mining and logging", "area": "Ohio", "model": "cs", "period": "2018-11"}
    visit(page, f"{address}/map", **link)
    expect(chart_title(page)).to_have_text("Job openings · Rate · Mining and logging · 2018-11 · CS")
    for title, _ in (entry for section in SECTIONS.values() for entry in section.values()):
        follow(page, title)
        assert link.items() <= query(page).items(), title
        if page.get_by_test_id("stPlotlyChart").count():
            assert chart_bottom(page) <= SCREEN["height"], title
    follow(page, "Series")
    expect(chart_title(page)).to_have_text("Ohio · Mining and logging")


def test_a_click_on_the_map_opens_a_series_whose_data_downloads_and_back_returns(page, address):
    visit(page, f"{address}/map", quantity="cv", period="2017-05")
    left = page.url
    box = page.locator(".nsewdrag").bounding_box()
    in_texas = (box["x"] + 0.48 * box["width"], box["y"] + 0.75 * box["height"])
    page.mouse.move(*in_texas)
    expect(page.locator(".hovertext")).to_contain_text("Texas")
    page.mouse.click(*in_texas)
    expect(chart_title(page)).to_contain_text("Texas")
    check(page)
    with page.expect_download() as download:
        press(page, "Download data")
    table = pd.read_csv(download.value.path())
    assert (set(table["domain"]), set(table["simulated"])) == ({"Texas"}, {"yes"})
    page.go_back()
    expect(page.get_by_role("heading", level=1)).to_have_text("Map")
    check(page)  # the old click must not fire again
    expect(chart_title(page)).to_contain_text("CV · Mining and logging · 2017-05")
    assert page.url == left


@pytest.mark.slow
def test_an_upload_is_fitted_through_a_reload_and_the_end_of_its_server(page, address, workspace, tmp_path):
    table = made_up_survey(
        dict.fromkeys([MARKUP, *"bcdefghijk"], ""), ("2020-01", "2020-02", "2020-03")
    ).table
    table = table.rename(columns={"predictor:synthetic_rate": "synthetic_rate"})
    table[["period", "domain", "estimate", "variance", "n", "offset", "synthetic_rate"]].to_csv(
        tmp_path / "mine.csv", index=False
    )
    with serving(workspace.path) as first_address:
        visit(page, f"{first_address}/variances")  # a released link, as the server's first visitor
        expect(chart_title(page)).to_contain_text("Sampling errors")
        expect(page.get_by_role("dialog")).to_have_count(0)
        visit(page, f"{first_address}/data", source="upload")
        page.locator("input[type=file]").first.set_input_files(tmp_path / "mine.csv")
        press(page, "Fit this table")
        run = start(page, workspace, MARKUP)
        job = job_of(run)
        job.suspend()  # so that what follows is in mid-fit, however fast the machine
        try:
            page.reload()
            expect(card(page, run)).to_contain_text("0 of 1 fit")
            expect(card(page, run)).to_contain_text("Running")
            page.goto("about:blank")
        except BaseException:
            job.resume()
            raise
    job.resume()

    visit(page, f"{address}/fit", view="runs")
    expect(card(page, run)).to_contain_text("Done")
    assert MARKUP in card(page, run).inner_text().replace("\u2060", "")
    card(page, run).get_by_role("button", name="Open").click()
    expect(chart_title(page)).to_be_visible()
    assert query(page)["run"] == run.id
    visit(page, address, run=run.id, area=MARKUP)
    expect(chart_title(page)).to_have_text(MARKUP)
    assert page.locator(".main-svg a").count() == 0


@pytest.mark.slow
def test_percentages_with_no_respondents_are_uploaded_fitted_by_auto_and_explored(
    page, address, workspace, tmp_path
):
    rng = np.random.default_rng(0)
    population = rng.integers(500_000, 20_000_000, len(STATE_REGIONS))
    se = rng.uniform(0.5, 3, len(population))
    percent = (rng.uniform(3, 20, len(se)) + rng.normal(0, se)).clip(0).round(1)
    percent[0] = 0
    table = {
        "state": list(STATE_REGIONS),
        "percent": percent,
        "moe": (1.645 * se).round(1),
        "population": population,
    }
    pd.DataFrame(table).to_csv(tmp_path / "poverty.csv", index=False)
    visit(page, f"{address}/data", source="upload")
    page.locator("input[type=file]").first.set_input_files(tmp_path / "poverty.csv")
    press(page, "Fit this table")
    page.get_by_label("Name of the run").fill("Poverty")
    page.keyboard.press("Enter")
    check(page)
    press(page, "Start the fit")
    expect(page.get_by_role("button", name="Start the fit")).to_have_count(0)
    run = next(run for run in workspace.runs() if run.name == "Poverty")
    expect(card(page, run)).to_contain_text("Done")
    assert (run.survey.measure.noun, run.survey.has_respondents) == ("percentage", False)
    assert set(run.estimates["model"]) == {"cs-plus"}
    assert run.estimates[["lower", "upper"]].stack().between(0, 100).all()

    card(page, run).get_by_role("button", name="Open").click()
    expect(page.locator(".gtitle-subtitle").first).to_have_text("Percentage, with 90% intervals")
    for title in ("Series", "Map", "Change", "Review", "Shrinkage", "Totals", "Diagnostics"):
        follow(page, title)
        assert not NOT_A_NUMBER.findall(page.get_by_test_id("stMain").inner_text()), title
    follow(page, "Map")
    expect(chart_title(page)).to_have_text("Percentage · CS+")
    expect(page.locator(".infolayer .legend").first).to_contain_text("% or more")


def test_cancel_ends_every_process_and_delete_asks_first(page, address, workspace):
    visit(page, f"{address}/fit")
    # The charts' script is fetched ahead, though this page has no chart.
    page.wait_for_function("performance.getEntries().some(entry => entry.name.includes('PlotlyChart'))")
    run = start(page, workspace, "The whole example")
    job = job_of(run)
    while job.is_running() and not job.children():
        page.wait_for_timeout(200)
    processes = [job, *job.children(recursive=True)]
    assert len(processes) > 1
    press(page, "Cancel")
    expect(card(page, run)).to_contain_text("Cancelled")
    assert [each for each in processes if each.is_running() and each.status() != psutil.STATUS_ZOMBIE] == []

    card(page, run).get_by_role("button", name="Delete").click()
    assert run.path.exists()
    press(page, "Delete for good")
    expect(card(page, run)).to_have_count(0)
    assert not run.path.exists()
    check(page)


def test_two_viewers_keep_their_own_selections(page, profile, address, workspace):
    run = made_up_run(workspace.path / "other", made_up_survey())
    visit(page, address, area="Ohio")
    with profile.new_page() as colleague:
        visit(colleague, address, run=run.id, area="Utah")
        page.bring_to_front()
        page.get_by_text("Truth", exact=True).click()
        expect(page.locator(".infolayer .legend").first).to_contain_text("Truth")
        expect(chart_title(page)).to_contain_text("Ohio")
        expect(chart_title(colleague)).to_have_text("Utah")
    assert query(page)["show"] == "truth"


def test_a_download_that_fails_on_the_click_says_why(page, address, workspace):
    run = made_up_run(workspace.path / "damaged", made_up_survey())
    visit(page, f"{address}/publish", run=run.id)
    for draws in run.path.rglob("draws.nc"):
        draws.write_bytes(b"damaged")
    press(page, "Download the workbook")
    error = page.get_by_test_id("stAlertContentError")
    expect(error).to_contain_text("The workbook could not be made")
    expect(error).to_contain_text("draws.nc")
