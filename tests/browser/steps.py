"""What a user does in the browser."""

from urllib.parse import urlencode

from playwright.sync_api import expect

from tools.browser import settle


def check(page):
    settle(page)
    assert page.get_by_test_id("stException").all_inner_texts() == []
    assert page.get_by_test_id("stAlertContentError").all_inner_texts() == []


def visit(page, url, **query):
    page.goto(f"{url}?{urlencode(query)}")
    check(page)


def follow(page, title):
    page.get_by_test_id("stSidebar").get_by_role("link").get_by_text(title, exact=True).click()
    expect(page.get_by_role("heading", level=1)).to_contain_text(title)
    check(page)


def press(page, label):
    page.get_by_role("button", name=label).click()


def card(page, run):
    return page.locator(f".st-key-run-{run.id}")
