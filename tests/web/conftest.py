import shutil

import pytest
from services import HOST, wait_for
from starlette.testclient import TestClient

from shapedb.web.api import create_app
from shapedb.web.guard import RequestGuard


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


class Client(TestClient):
    """The real application behind its guard, in this process."""

    def __init__(self, db, *, writable=True, token=None):
        super().__init__(RequestGuard(create_app(db, writable=writable), (), token), f"http://{HOST}")

    def finished(self, response):
        """The last status of the job that a response has started."""
        address = f"/api/jobs/{response.raise_for_status().json()['id']}"
        return wait_for(lambda: (job := self.get(address).json())["state"] != "running" and job)

    def send_files(self, files):
        """Upload pairs of a path and its bytes, each in two pieces, and return the upload's address."""
        address = f"/api/uploads/{self.post('/api/uploads').json()['id']}"
        for number, (path, data) in enumerate(files):
            for offset, piece in ((0, data[:50]), (len(data[:50]), data[50:])):
                parameters = {"path": path, "offset": offset}
                self.put(f"{address}/files/{number}", params=parameters, content=piece).raise_for_status()
        return address

    def add_files(self, files, **options):
        return self.finished(self.post(f"{self.send_files(files)}/ingest", json=options))


@pytest.fixture
def client_of():
    return Client


@pytest.fixture
def api(db):
    with Client(db) as client:
        yield client
