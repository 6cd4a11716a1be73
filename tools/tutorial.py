"""The table of docs/tutorial.md, and its steps in the dashboard."""

from collections.abc import Iterator

from playwright.sync_api import Page

from sae_core.paths import BUNDLE
from sae_core.survey.files.sources import example_table
from tools.browser import settle

TABLE = BUNDLE / "docs" / "tutorial" / "openings.csv"


def table_text() -> str:
    """Six months of one simulated industry, under an economist's own headers, with one keying error."""
    cells = example_table("jolts").query(
        "industry == 'Construction' and level == 'domain' and '2018-01' <= period <= '2018-06'"
    )
    miskeyed = (cells["domain"] == "Ohio") & (cells["period"] == "2018-06")
    cells = cells.assign(
        estimate=cells["estimate"].mask(miskeyed, 100 * cells["estimate"]),
        se=(cells["variance"] ** 0.5).round().astype("Int64"),
    )
    headers = {
        "domain": "state",
        "period": "month",
        "estimate": "openings",
        "se": "se",
        "n": "respondents",
        "offset": "employment",
        "synthetic_rate": "synthetic_rate",
        "simulated": "simulated",
    }
    return cells[list(headers)].rename(columns=headers).to_csv(index=False, lineterminator="\n")


def follow(page: Page) -> Iterator[str]:
    """Take the steps as they are written, pausing with the name of each picture."""

    def open_page(title: str) -> None:
        page.get_by_test_id("stSidebar").get_by_role("link").get_by_text(title, exact=True).click()
        page.get_by_role("heading", level=1, name=title).wait_for()
        settle(page)

    def press(label: str) -> None:
        page.get_by_role("button", name=label).click()

    open_page("Data")
    page.get_by_text("Upload a table", exact=True).click()
    page.locator("input[type=file]").first.set_input_files(TABLE)
    page.get_by_text("ready to fit").wait_for()
    yield "data"

    press("Fit this table")
    press("Start the fit")
    card = page.locator("[class*=st-key-run-]", has_text=TABLE.name)
    card.get_by_text("Done", exact=True).wait_for()
    card.get_by_role("button", name="Open", exact=True).click()
    page.get_by_role("heading", level=1, name="Summary").wait_for()
    yield "summary"

    open_page("Review")
    yield "flag"
    press("Correct or exclude")
    dialog = page.get_by_role("dialog")
    dialog.get_by_label("Estimate").fill("8313")
    dialog.get_by_label("Note").fill("Keyed with two extra zeros")
    dialog.get_by_label("Your name").fill("Reviewer")
    dialog.get_by_role("button", name="Correct", exact=True).click()
    page.get_by_text("1 fit made").wait_for()
    yield "corrected"

    open_page("Series")
    page.get_by_role("combobox", name="State").fill("Montana")
    page.get_by_role("option", name="Montana").click()
    page.locator(".gtitle", has_text="Montana").wait_for()
    yield "series"

    open_page("Publish")
    page.get_by_text("100", exact=True).click()
    press("Words")
    page.get_by_role("textbox", name="Indicator").fill("Job openings")
    page.keyboard.press("Enter")
    page.keyboard.press("Escape")
    page.frame_locator("iframe").get_by_role("heading", name="Job openings by").wait_for()
    yield "publish"
    press("Publish")
    with page.expect_download() as download:
        press("Download the release")
    download.value.path()  # raises if the download failed
