"""A month's work: find a keying error, correct it, add a month, and publish."""

from pathlib import Path

import pandas as pd
from playwright.sync_api import expect

import sae_core as sae
from sae_core.paths import DATA_DIR
from tests.browser.test_dashboard import card, check, follow, press, query, visit

NOTE = "Two digits too many; see form 17"


def test_an_error_is_found_corrected_and_still_noted_next_month(page, address, workspace, tmp_path):
    table = pd.read_csv(DATA_DIR / "examples" / "jolts.csv.gz").query(
        "industry == 'Manufacturing' and region == 'Midwest' and level == 'domain' and period < '2014-05'"
    )
    planted = (table["domain"] == "Ohio") & (table["period"] == "2014-02")
    right = table.loc[planted, "estimate"].item()
    table.loc[planted, "estimate"] *= 100
    table = table.drop(columns="truth").rename(columns={"estimate": "q7"})
    table[table["period"] < "2014-04"].to_csv(tmp_path / "march.csv", index=False)
    table.to_csv(tmp_path / "april.csv", index=False)
    survey = sae.read_survey(tmp_path / "march.csv", columns={"estimate": "q7"})
    march = sae.fit(survey, "cs-plus", out=workspace.path / "March", jobs=1, quiet=True)

    visit(page, f"{address}/review", run=march.id)
    expect(page.get_by_text("Suspect estimate, Ohio, 2014-02")).to_be_visible()
    press(page, "Correct or exclude")
    dialog = page.get_by_role("dialog")
    dialog.get_by_label("Estimate").fill(f"{right:g}")
    dialog.get_by_label("Note").fill(NOTE)
    dialog.get_by_label("Your name").fill("Ana")
    dialog.get_by_role("button", name="Correct", exact=True).click()
    expect(page.get_by_text("1 fit made, and 2 reused")).to_be_visible()
    check(page)
    corrected = workspace.open(query(page)["run"])
    assert corrected.edits["estimate"].tolist() == [right]
    expect(page.locator(".textpoint")).to_contain_text(f"was {100 * right:,.0f}")

    follow(page, "Fit")
    page.get_by_text("Runs", exact=True).click()
    card(page, corrected).get_by_role("button", name="Next month").click()
    page.locator("input[type=file]").set_input_files(tmp_path / "april.csv")
    expect(page.get_by_text("1 edit will be applied")).to_be_visible()
    press(page, "Start the fit")
    expect(page.get_by_role("button", name="Start the fit")).to_have_count(0)
    april = workspace.runs()[0]
    expect(card(page, april)).to_contain_text("Done")
    assert april.fits["reused"].tolist() == [True, True, True, False]

    visit(page, f"{address}/review", run=april.id, view="export")
    with page.expect_download() as download:
        press(page, "Download the report")
    report = Path(download.value.path()).read_text(encoding="utf-8")
    for text in (NOTE, "Ana", f"from {100 * right:,.0f} to {right:,.0f}", "2014-04", "revisions since March"):
        assert text in report

    visit(page, address, run=april.id, area="Ohio")
    expect(page.get_by_text("Two digits too many")).to_be_visible()
    point = page.locator(".scatterlayer .trace:has(.errorbar) .point").nth(2).bounding_box()
    page.mouse.move(point["x"] + 3, point["y"] + 3)
    expect(page.locator(".hoverlayer")).to_contain_text("Mar 2014")
    page.mouse.click(point["x"] + 3, point["y"] + 3)
    dialog.get_by_label("Note").fill("Doubtful")
    dialog.get_by_text("Refit now").click()
    dialog.get_by_role("button", name="Exclude").click()
    expect(page.get_by_text("1 edit made since: Ohio, 2014")).to_contain_text("03")
    check(page)
