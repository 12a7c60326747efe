"""The real server, from an HTTP client and from Chromium."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import numpy as np
import pytest
from figures import FLAG, mask
from PIL import Image
from services import HOST, Server, free_port
from writers import polygon_tag, svg

from shapedb import ShapeDB

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def serve(stocked):
    with ExitStack() as stack:

        def start(*flags, database=stocked):
            port = free_port()
            stack.enter_context(
                Server([sys.executable, "-m", "shapedb", "serve", database, "--port", port, *flags], port)
            )
            return stack.enter_context(httpx.Client(base_url=f"http://{HOST}:{port}", timeout=120, trust_env=False))

        yield start


def test_the_api_answers_as_the_library_does_and_guards_itself(serve, stocked, samples):
    client, file = serve(), samples / "oak/oak-2.png"
    upload = {"file": ("../../q.png", file.read_bytes())}
    answer = client.post("/api/search?k=3&method=fast", files=upload).json()
    with ShapeDB(stocked) as db:
        expected = [(hit.id, hit.distance) for hit in db.search(file, 3, method="fast")]
    assert (answer["query"], [(hit["id"], hit["distance"]) for hit in answer["hits"]]) == ("q.png", expected)
    assert "/api/search" in client.get("/openapi.json").json()["paths"]
    scripted = client.post("/api/search", files={"file": ("a.svg", svg("<script>evil()</script>" + polygon_tag()))})
    assert scripted.status_code == 200 and "evil" not in scripted.text
    refusals = [
        (400, client.get("/api/info", headers={"Host": "rebound.example"})),
        (403, client.post("/api/search", files=upload, headers={"Origin": "http://other.example"})),
        (403, client.post("/api/shapes", files=upload)),
        (403, client.patch("/api/shapes/1", json={"label": "x"})),
        (403, client.delete("/api/shapes/1")),
        (404, client.get(f"/api/shapes/{2**70}")),
        (404, client.get("/%2e%2e/api.py")),
        (413, client.post("/api/search", content=iter([bytes(1 << 20)] * 17))),
        (422, client.post("/api/search?k=101", files=upload)),
        (422, client.post("/api/search", data={"file": str(file)})),
        (422, client.post("/api/search", files={"file": (str(file), b"")})),
    ]
    assert [response.status_code for _, response in refusals] == [status for status, _ in refusals]


def test_another_address_needs_a_token(cli, stocked):
    environment = {key: value for key, value in os.environ.items() if key != "SHAPEDB_TOKEN"}
    assert "needs a token" in cli("serve", stocked, "--host", "0.0.0.0", status=2, env=environment).stderr


def test_what_was_left_out_is_said_by_the_api_and_on_the_page(serve, page, samples, tmp_path):
    scan = np.pad(mask(), 20)
    scan[:4] = True
    Image.fromarray(scan).save(file := tmp_path / "scan.png")
    client, upload = serve("--writable"), {"file": ("scan.png", file.read_bytes())}
    for route in ("/api/search", "/api/shapes"):
        assert "line along the edge" in client.post(route, files=upload).json()["warnings"][0]
        assert client.post(f"{route}?keep=all", files=upload).json()["warnings"] == []
    page.goto(str(client.base_url))
    page.set_input_files("#file", file)
    page.expect("#warnings li").to_contain_text("line along the edge")
    page.expect("#warnings li").to_contain_text("“Of separate pieces, keep: every one”")
    page.screenshot(path=tmp_path / "page.png")
    page.select_option("[name=keep]", "all")
    page.expect("#warnings").to_be_hidden()
    page.expect("#hits li").to_be_visible()


def test_browsing_and_editing_on_a_phone_behind_a_token(serve, page, stocked):
    with ShapeDB(stocked) as db:
        db.add(FLAG, MARKUP, MARKUP)
    client = serve("--writable", "--token", "sesame")
    assert client.get("/api/info").status_code == 401
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(str(client.base_url))
    page.fill("#token", "sesame")
    page.keyboard.press("Enter")
    page.expect("#page").to_have_text("Page 1 of 2")
    page.click("#next")
    page.expect("#shapes li:last-child b").to_have_text(MARKUP)
    page.select_option("#filter", "key")
    page.expect("#page").to_have_text("Page 1 of 1")
    page.locator("#shapes button").first.press("Enter")
    page.expect("#query-name").to_have_text("key/key-1.png")
    page.expect("#hits img").to_be_visible()
    assert [page.evaluate("document.documentElement.scrollWidth"), page.locator("img[onerror]").count()] == [360, 0]
    page.fill("#label", "latch")
    page.click("#save")
    page.expect("#query-about").to_contain_text("Stored as latch")
    page.click("#remove")
    page.expect("#summary").to_contain_text("40 shapes")
    page.set_input_files(
        "#file", {"name": "new.svg", "mimeType": "image/svg+xml", "buffer": svg(polygon_tag()).encode()}
    )
    page.expect("#save").to_have_text("Add")
    page.click("#save")
    page.expect("#summary").to_contain_text("41 shapes")
    assert client.get("/api/info", headers={"Authorization": "Bearer sesame"}).json()["shapes"] == 41


def test_an_empty_database_says_so(serve, page, db, tmp_path):
    page.goto(str(serve(database=tmp_path / "shapes.db").base_url))
    page.expect("#browse-status").to_contain_text("no shapes here yet")
    page.click("#view-map")
    page.expect("#map-status").to_contain_text("no shapes to map")


_INGESTER = """
import itertools, pathlib, sys, shapedb
with shapedb.ShapeDB(sys.argv[1]) as db:
    for file in itertools.cycle(sorted(pathlib.Path(sys.argv[2]).iterdir())):
        db.ingest(file)
"""


def test_sixteen_clients_for_thirty_seconds_during_an_ingest(serve, stocked, samples, many_files):
    client, upload = serve(), {"file": ("q.png", (samples / "oak/oak-2.png").read_bytes())}
    client.post("/api/search", files=upload).raise_for_status()
    deadline = time.monotonic() + 30

    def use(number):
        counts = []
        while time.monotonic() < deadline:
            found = client.post(f"/api/search?method={('pm', 'fast', 'refined')[number % 3]}", files=upload)
            assert found.raise_for_status().json()["hits"][0]["name"] == "oak/oak-2.png"
            client.get("/api/shapes?limit=4").raise_for_status()
            counts.append(client.get("/api/info").raise_for_status().json()["shapes"])
        return counts

    with (
        subprocess.Popen([sys.executable, "-c", _INGESTER, stocked, many_files]) as ingest,
        ThreadPoolExecutor(16) as pool,
    ):
        try:
            seen = list(pool.map(use, range(16)))
            assert ingest.poll() is None
        finally:
            ingest.kill()
    assert all(counts[-1] > counts[0] for counts in seen)


def test_a_find_has_the_warnings_of_its_picture(serve, tmp_path):
    picture = Image.fromarray(mask())
    picture.save(tmp_path / "a.tif", dpi=(600, 300), save_all=True, append_images=[picture])
    scene = serve().post("/api/find", files={"file": ("a.tif", (tmp_path / "a.tif").read_bytes())}).json()
    assert (scene["query"], scene["width"], scene["height"]) == ("a.tif", *picture.size)
    several, stretched = scene["warnings"]
    assert "only the first" in several and "not square" in stretched
