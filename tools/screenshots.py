"""Screenshots of the dashboard at 1366 × 768.

python -m tools.screenshots              remakes the manual's pictures, and the tutorial's table
python -m tools.screenshots --all DIR    every page, to look over
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

from playwright.sync_api import Page, sync_playwright

import sae_core as sae
from tools import tutorial
from tools.browser import PATIENCE_SECONDS, ROOT, SCREEN, find_chromium, serving, settle

IMAGES = ROOT / "docs" / "images"


def shoot(page: Page, file: Path) -> None:
    # Whatever is under the pointer would be highlighted.
    page.mouse.move(SCREEN["width"] - 1, 0)
    settle(page)
    page.screenshot(path=file, animations="disabled")
    print(file)


def shoot_release(page: Page) -> None:
    labels = {"indicator": "Job openings", "area": "state", "size": "employment"}
    choices: dict[str, Any] = {"industries": "Construction", "round_to": 100, "seasonal": "none"}
    with tempfile.TemporaryDirectory() as out:
        sae.publish("example", out, force=True, sensitivity=False, labels=labels, **choices)
        page.goto(Path(out, "index.html").as_uri())
        # Down to the foot of the map.
        page.screenshot(
            path=IMAGES / "release.png", full_page=True, clip={"x": 0, "y": 0, "width": 1366, "height": 1040}
        )


def shoot_manual(page: Page, address: str) -> None:
    page.goto(address)
    shoot(page, IMAGES / "dashboard.png")
    shoot_release(page)
    page.goto(address)
    tutorial.TABLE.write_bytes(tutorial.table_text().encode())
    for step in tutorial.follow(page):
        shoot(page, IMAGES / f"tutorial-{step}.png")


def shoot_every_page(page: Page, address: str, folder: Path) -> None:
    for script in sorted((ROOT / "pages").glob("*.py")):
        page.goto(f"{address}/{'' if script.stem == 'summary' else script.stem}")
        shoot(page, folder / f"{script.stem}.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--all", type=Path, metavar="DIR", help="put a screenshot of every page here")
    folder = parser.parse_args().all
    with (
        tempfile.TemporaryDirectory() as empty,
        serving(Path(empty)) as address,
        sync_playwright() as playwright,
    ):
        page = playwright.chromium.launch(executable_path=find_chromium(playwright)).new_page(viewport=SCREEN)
        page.set_default_timeout(1000 * PATIENCE_SECONDS)
        if folder:
            shoot_every_page(page, address, folder)
        else:
            shoot_manual(page, address)


if __name__ == "__main__":
    main()
