"""The script of a release's page."""

from playwright.sync_api import expect

import sae_core as sae
from sae_core.estimates import where
from sae_core.publishing import preview
from sae_core.release.core import Release
from tests.ui.made_up import made_up_run, made_up_survey


def test_the_map_follows_the_slider_and_a_click_opens_a_series(browser, tmp_path):
    run = made_up_run(tmp_path / "run", made_up_survey(periods=("2019", "2020", "2021")), ("mv",))
    sae.decide(run, "suppress", domain="Kansas", period="2020", note="One respondent")
    release = Release.of(run)
    (file := tmp_path / "index.html").write_text(preview([release]), encoding="utf-8")
    with browser.new_page(viewport={"width": 390, "height": 844}) as page:
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        page.goto(file.as_uri())
        kansas = page.locator("#map [data-area]", has_text="Kansas:").filter(has_not_text="Arkansas")
        kansas.click()
        figure = where(release.cells, domain="Kansas", period="2021")["published"].item()
        expect(page.locator("#reading")).to_contain_text(f"Kansas, 2021. Level: {figure:,.0f} (90%")
        expect(page.locator("#series .line")).to_have_count(2)
        shade = kansas.get_attribute("fill")

        page.get_by_role("slider", name="Period").press("ArrowLeft")
        expect(page.locator("#reading")).to_have_text("Kansas, 2020. Level: suppressed")
        expect(page.locator("#key")).to_contain_text("Not published")
        assert kansas.get_attribute("fill") != shade
        assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert asked == [file.as_uri()]
