"""Data and Fit as a new user meets them: out of order, twice, after a reload and beside a colleague."""

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.browser.steps import card, check, follow, press, visit
from tools.browser import SCREEN, settle

AREAS = [f"Area {letter}" for letter in "abcdefghijkl"]


def table(scale=1):
    rng = np.random.default_rng(0)
    adults = rng.integers(2000, 9000, len(AREAS))
    estimate = (adults * rng.uniform(0.02, 0.05, len(AREAS))).round() * scale
    return pd.DataFrame(
        {"area": AREAS, "estimate": estimate, "se": estimate / 5, "population": 2 * adults, "adults": adults}
    )


def records(quarters):
    rng = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([quarters, AREAS, range(12)], names=["period", "area", "person"])
    answers = pd.DataFrame({"trips": 1, "idle": rng.poisson(3, len(rows)), "weight": 10}, rows)
    return answers.reset_index().drop(columns="person")


def upload(page, name, rows):
    file = {"name": name, "mimeType": "text/csv", "buffer": rows.to_csv(index=False).encode()}
    page.locator("input[type=file]").first.set_input_files(file)
    expect(page.get_by_role("button", name=f"Replace {name}")).to_be_visible()
    settle(page)


def replace(page, old, new, rows):
    press(page, f"Replace {old}")
    expect(page.get_by_text("Your table: CSV")).to_be_visible()
    settle(page)
    upload(page, new, rows)


def choose(page, label, option):
    box = page.get_by_role("combobox", name=label)
    if not box.is_visible():
        page.get_by_text("Columns and options", exact=True).click()
    box.click()
    page.get_by_role("option", name=option, exact=True).click()
    page.keyboard.press("Escape")
    settle(page)
    return box


def start(page, workspace):
    """With a double click, which must make one run."""
    before = {run.id for run in workspace.runs()}
    page.get_by_role("button", name="Start the fit").dblclick()
    expect(page.get_by_text("Runs are kept in")).to_be_visible()
    (run,) = (run for run in workspace.runs() if run.id not in before)
    return run


@pytest.mark.slow
def test_what_was_uploaded_and_chosen_is_what_gets_fitted(page, browser, address, workspace):
    visit(page, f"{address}/data", source="upload")
    upload(page, "first.csv", table())
    offset = choose(page, "Offset", "adults")
    for box in (offset, page.get_by_role("combobox", name="Domain").first):
        box.press("Escape")
        box.press("Escape")
    replace(page, "first.csv", "wrong.csv", table().assign(se=-1))
    follow(page, "Fit")
    expect(page.get_by_text("The table on the Data page cannot be fitted yet")).to_be_visible()
    page.get_by_role("link", name="Go to Data").click()
    replace(page, "wrong.csv", "mended.csv", table(2))
    expect(page.get_by_text("Kept from the file")).to_contain_text("replaced. Offset: adults.")

    follow(page, "Fit")
    page.reload()
    page.get_by_label("Name of the run").fill("Mine")
    page.keyboard.press("Enter")
    page.get_by_text("Runs", exact=True).click()
    expect(page.get_by_text("Runs are kept in")).to_be_visible()
    page.get_by_text("New fit", exact=True).click()
    expect(page.get_by_label("Name of the run")).to_have_value("Mine")

    with browser.new_context(viewport=SCREEN) as other:
        colleague = other.new_page()
        colleague.goto(page.url.replace("/fit", "/data"))
        replace(colleague, "mended.csv", "theirs.csv", table(3))
    run = start(page, workspace)
    fitted = run.survey.table.set_index("domain").loc[AREAS]
    assert (run.name, run.survey.name) == ("Mine", "mended.csv")
    assert (
        fitted[["estimate", "offset"]].to_numpy().tolist()
        == table(2)[["estimate", "adults"]].to_numpy().tolist()
    )

    card(page, run).get_by_role("button", name="Repeat").dblclick()
    expect(page.get_by_text("Mine (repeat)").first).to_be_visible()
    check(page)
    assert [each.name for each in workspace.runs()] == ["Mine (repeat)", "Mine"]


@pytest.mark.slow
def test_next_quarter_takes_records_and_leaves_the_data_page_alone(page, address, workspace):
    visit(page, f"{address}/data", source="records")
    upload(page, "q1.csv", records(["2024Q1"]))
    choose(page, "Outcome", "idle")
    press(page, "Fit this table")
    first = start(page, workspace)
    card(page, first).get_by_role("button", name="Next quarter").click()
    expect(page.get_by_text("The new file is")).to_be_visible()
    settle(page)
    upload(page, "q2.csv", records(["2024Q1", "2024Q2"]))
    expect(page.get_by_text("New: 2024Q2")).to_be_visible()

    follow(page, "Data")
    expect(page.get_by_role("button", name="Replace q1.csv")).to_be_visible()
    follow(page, "Fit")
    expect(page.get_by_text("Table: estimates from q1.csv")).to_be_visible()
    page.go_back()
    page.go_back()
    page.get_by_role("link", name="See or change how it is read").click()
    expect(page.get_by_text("This file is to follow")).to_be_visible()
    press(page, "Fit this table")
    second = start(page, workspace)
    assert (second.record["after"]["name"], second.survey.periods) == (first.name, ["2024Q1", "2024Q2"])
    earlier = second.survey.table.query("period == '2024Q1'")
    assert earlier["estimate"].tolist() == first.survey.table["estimate"].tolist()
