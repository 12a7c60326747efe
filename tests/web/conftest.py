import shutil

import pytest
from services import HOST


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("Chromium is not installed")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    api.expect.set_options(timeout=15_000)
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=[*quiet, "--no-first-run"])


@pytest.fixture
def page(browser):
    from playwright.sync_api import expect

    with browser.new_context() as context:
        tab, faults = context.new_page(), []
        tab.on("pageerror", faults.append)
        tab.on("request", lambda request: request.url.startswith(f"http://{HOST}") or faults.append(request.url))
        tab.expect = lambda selector: expect(tab.locator(selector).first)
        tab.expect_all = lambda selector: expect(tab.locator(selector))
        yield tab
    assert faults == []
