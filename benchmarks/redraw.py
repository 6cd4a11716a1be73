"""Seconds to the dashboard's first chart, and to each page's chart after a change of model, in Chromium.

python -m benchmarks.redraw
"""

import statistics
import tempfile
import time
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from benchmarks.screenshots import PATIENCE_SECONDS, SCREEN, find_chromium, serving, settle

PAGES = ("series", "industries", "map", "imputed", "compare", "shrinkage", "variances", "benchmarking")
MODELS = ("CS", "CS-FV") * 3

_CHART = "document.querySelector('[data-testid=stPlotlyChart] .infolayer')?.textContent"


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


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as empty,
        serving(Path(empty)) as address,
        sync_playwright() as playwright,
    ):
        page = playwright.chromium.launch(executable_path=find_chromium(playwright)).new_page(viewport=SCREEN)
        page.set_default_timeout(1000 * PATIENCE_SECONDS)
        for label in ("first page, new server", "first page, again"):
            began = time.perf_counter()
            page.goto(address)
            page.locator(".gtitle").wait_for()
            print(f"{label:24}{time.perf_counter() - began:6.2f} s")
        for name in PAGES:
            page.goto(address if name == "series" else f"{address}/{name}")
            settle(page)
            seconds = [redraw_seconds(page, model) for model in MODELS]
            print(f"{name:24}{statistics.median(seconds):6.2f} s median, {max(seconds):.2f} s at most")


if __name__ == "__main__":
    main()
