"""One real Chromium for the tests of pages."""

import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import absent

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
expect.set_options(timeout=30_000)


@pytest.fixture(scope="package")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        absent("Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def page(browser):
    """It must end with no error in its console, no outside request, and none of the users' text run."""
    page = browser.new_page()
    page.trouble = []
    page.on("console", lambda message: message.type == "error" and page.trouble.append(message.text))
    page.on("pageerror", lambda error: page.trouble.append(error))
    page.route(
        re.compile(r"^https?://(?!127\.0\.0\.1:)"),
        lambda route: (page.trouble.append(route.request.url), route.abort()),
    )
    yield page
    assert page.evaluate("window.hacked") is None and page.locator("img, main i").count() == 0
    assert [each for each in page.trouble if "net::ERR_" not in str(each)] == []  # but for the monitor's going
    page.close()
