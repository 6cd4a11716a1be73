"""Seconds to the dashboard's charts in Chromium: the first, after a correction, and for another model.

python -m benchmarks.redraw
python -m benchmarks.redraw --checkout DIR    also the first chart of another checkout, in turn with this one
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

from playwright.sync_api import Page, Playwright, sync_playwright

import sae_core as sae
from sae_core.survey import select
from tools.browser import PATIENCE_SECONDS, ROOT, SCREEN, find_chromium, serving, settle

PAGES = ("", "series", "map", "totals", "imputed", "shrinkage", "compare")
MODELS = ("CS", "CS-FV") * 3
TYPING_SECONDS = 3
"""Between opening the form of a correction and pressing Correct."""

_CHART = "document.querySelector('[data-testid=stPlotlyChart] .infolayer')?.textContent"


def new_browser(playwright: Playwright) -> Page:
    page = playwright.chromium.launch(executable_path=find_chromium(playwright)).new_page(viewport=SCREEN)
    page.set_default_timeout(1000 * PATIENCE_SECONDS)
    return page


def close_browser(page: Page) -> None:
    if browser := page.context.browser:
        browser.close()


def report(label: str, seconds: list[float]) -> None:
    print(f"{label:52}{statistics.median(seconds):6.2f} s median, {max(seconds):.2f} s at most", flush=True)


def first_chart(playwright: Playwright, checkout: Path) -> dict[str, float]:
    """As `sae app` does, this opens a browser as soon as the server listens."""
    commanded = time.perf_counter()
    with tempfile.TemporaryDirectory() as empty, serving(Path(empty), checkout=checkout) as address:
        page = new_browser(playwright)
        asked = time.perf_counter()
        page.goto(address)
        page.locator(".gtitle").wait_for()
        drawn = time.perf_counter()
        settle(page)
        settled = time.perf_counter()
        close_browser(page)
    return {
        "first chart, from asking for the page": drawn - asked,
        "first chart, from starting the command": drawn - commanded,
        "whole first page, from asking for it": settled - asked,
    }


def time_first_charts(playwright: Playwright, checkouts: list[Path], repeats: int) -> None:
    rounds = [[first_chart(playwright, checkout) for checkout in checkouts] for _ in range(repeats)]
    for checkout, timings in zip(checkouts, zip(*rounds, strict=True), strict=True):
        print(f"A new server and browser: {checkout}")
        for label in timings[0]:
            report(f"  {label}", [timing[label] for timing in timings])


def correction_seconds(page: Page, url: str, estimate: int) -> float:
    page.goto(url)
    settle(page)
    page.get_by_role("button", name="Correct or exclude").click()
    form = page.get_by_role("dialog")
    form.get_by_label("Estimate").fill(str(estimate))
    form.get_by_label("Note").fill("Timing")
    form.get_by_label("Your name").fill("Benchmark")
    page.wait_for_timeout(1000 * TYPING_SECONDS)
    began = time.perf_counter()
    form.get_by_role("button", name="Correct", exact=True).click()
    page.locator(".legendtext", has_text="Before").wait_for()
    seconds = time.perf_counter() - began
    page.get_by_text("1 fit made, and 11 reused").wait_for()
    settle(page)
    return seconds


def time_corrections(playwright: Playwright, repeats: int) -> None:
    """One cell in a year of one industry, so that CS+ fits one month again and reuses eleven."""
    year = select(sae.read_survey("jolts"), industries=["Construction"], periods=("2018-01", "2018-12"))
    with tempfile.TemporaryDirectory() as workspace:
        run = sae.fit(year, "cs-plus", out=Path(workspace, "year"), quiet=True)
        with serving(Path(workspace)) as address:
            page = new_browser(playwright)
            url = f"{address}/series?run={run.id}&area=Ohio"
            seconds = [correction_seconds(page, url, 9000 + 100 * number) for number in range(repeats)]
            close_browser(page)
    report("A corrected cell, from the press to the chart", seconds)


def redraw_seconds(page: Page, model: str) -> float:
    before = page.evaluate(_CHART)
    page.get_by_role("combobox", name="Model", exact=True).first.click()
    option = page.get_by_role("option", name=model, exact=True)
    option.hover()
    began = time.perf_counter()
    option.click()
    page.wait_for_function(f"before => ({_CHART} ?? before) !== before", arg=before)
    seconds = time.perf_counter() - began
    settle(page)
    return seconds


def time_redraws(playwright: Playwright) -> None:
    with tempfile.TemporaryDirectory() as empty, serving(Path(empty)) as address:
        page = new_browser(playwright)
        for path in PAGES:
            page.goto(f"{address}/{path}")
            settle(page)
            report(
                f"Another model, on {path or 'summary'}", [redraw_seconds(page, model) for model in MODELS]
            )
        close_browser(page)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--checkout", type=Path, metavar="DIR", help="time its first chart too")
    parser.add_argument("--repeats", type=int, default=3, help="of the first chart and the correction")
    parser.add_argument("--only", choices=("first", "correction", "redraw"))
    args = parser.parse_args()
    if args.checkout and not (args.checkout / "sae_core").is_dir():
        parser.error(f"{args.checkout} has no sae_core, so it is not a checkout")
    others = [args.checkout.resolve()] if args.checkout else []
    with sync_playwright() as playwright:
        if args.only in (None, "first"):
            time_first_charts(playwright, [ROOT, *others], args.repeats)
        if args.only in (None, "correction"):
            time_corrections(playwright, args.repeats)
        if args.only in (None, "redraw"):
            time_redraws(playwright)


if __name__ == "__main__":
    main()
