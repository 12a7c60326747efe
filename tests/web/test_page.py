"""The page's parts, in one browser and against one server. Each test leaves the samples as it found them."""

import ast
import csv
import io
import json
import re
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import httpx
import numpy as np
import pytest
from figures import FLAG, blob, xy
from PIL import Image, ImageDraw
from services import HOST, Server, free_port
from writers import polygon_tag, svg

import shapedb
from shapedb import Shape, ShapeDB

pytestmark = pytest.mark.xdist_group("page")

LONG = "Rhododendron_x_Russellianum var. " + "grandiflorum" * 4
STAR = [(0.18 if corner % 2 else 0.42) * 1j ** (0.4 * corner) + (0.5 + 0.5j) for corner in range(11)]
MARKUP = "<img src=x onerror=alert(1)>"
PHONE = {"width": 360, "height": 700}


@pytest.fixture(scope="module")
def path(_stocked, tmp_path_factory):
    path = shutil.copytree(_stocked.parent, tmp_path_factory.mktemp("page") / "db") / _stocked.name
    with ShapeDB(path) as db:
        db.add(Shape(outlines=[FLAG]), f"Érable/100%_{'feuille' * 9}.png", LONG)
    return path


@pytest.fixture(scope="module")
def client(path):
    port = free_port()
    with (
        Server([sys.executable, "-m", "shapedb", "serve", path, "--port", port, "--writable"], port),
        httpx.Client(base_url=f"http://{HOST}:{port}", timeout=120, trust_env=False) as client,
    ):
        yield client


@pytest.fixture
def visit(page, client):
    return lambda address="": page.goto(f"{client.base_url}/{address}")


def tables(path):
    """All that is stored of the shapes, by plain SQL."""
    with closing(sqlite3.connect(path)) as connection:
        names = ("shapes", "sources", "moments", "features", "geometries")
        return [connection.execute(f"select * from {name} order by id").fetchall() for name in names]


def id_of(client, name):
    return client.get("/api/shapes", params={"name": name}).json()["shapes"][0]["id"]


def as_file(outline, name="new.json"):
    content = json.dumps({"outlines": [xy(outline).tolist()]}).encode()
    return {"name": name, "mimeType": "application/json", "buffer": content}


def add(client, outline, name="new.json"):
    return client.post("/api/shapes", files={"file": (name, as_file(outline)["buffer"])}).json()


def draw(page, points):
    """Points in the unit square, with y down."""
    box = page.locator("#pad").bounding_box()
    for number, z in enumerate(points):
        page.mouse.move(box["x"] + z.real * box["width"], box["y"] + z.imag * box["height"])
        page.mouse.down() if number == 0 else None
    page.mouse.up()


def test_drawing_by_pointer_and_by_keyboard(visit, page):
    visit()
    page.expect("#status").to_contain_text("Nothing searched yet")
    draw(page, STAR)
    page.expect("#hits b").to_have_text("star")
    assert page.locator("#hits li").count() == page.locator("#hits path.overlay").count() == 12
    page.click("#clear")
    page.expect("#answer").to_be_hidden()
    page.focus("#pad")
    for key in ["Space", *["ArrowUp"] * 5, *["ArrowRight"] * 3, "Space"]:
        page.keyboard.press(key)
    page.expect("#query-name").to_be_visible()


def test_choosing_dropping_pasting_and_a_refused_file(visit, page, samples):
    visit()
    page.set_input_files("#file", samples / "moon/moon-4.png")
    page.expect("#hits li").to_contain_text("moon/moon-4.png")
    page.select_option("[name=method]", "pm")
    page.expect("#status").to_contain_text("(pm)")
    page.set_input_files("#file", {"name": f"{MARKUP}.png", "mimeType": "image/png", "buffer": b"words"})
    page.expect("#error").to_contain_text(f"{MARKUP}.png: this is not an image")
    page.expect("#answer").to_be_hidden()
    send = """([kind, text]) => {
        const data = new DataTransfer();
        kind === "drop" ? data.items.add(new File([text], "dropped.svg")) : data.setData("text", text);
        const Kind = kind === "drop" ? DragEvent : ClipboardEvent;
        document.dispatchEvent(new Kind(kind, {dataTransfer: data, clipboardData: data}));
    }"""
    for kind, name in (("drop", "dropped.svg"), ("paste", "pasted.svg")):
        page.evaluate(send, [kind, svg(polygon_tag())])
        page.expect("#query-name").to_have_text(name)
    page.expect("#error").to_be_hidden()


def test_a_verdict_stands_above_the_hits_and_a_shape_is_not_its_own_hit(visit, page, client):
    own = id_of(client, "star-2")
    visit(f"?shape={own}")
    page.expect("#verdict p").to_have_text("Looks like star")
    page.expect("#verdict").to_contain_text("4 of the 5 nearest")
    assert page.locator("#verdict").bounding_box()["y"] < page.locator("#hits").bounding_box()["y"]
    assert page.locator("#hits li").count() == 12 and "star-2" not in page.inner_text("#hits")
    assert client.get(f"/api/shapes/{own}/similar").json()["hits"][0]["id"] == own
    page.set_input_files("#file", as_file(np.array([0, 30, 30 + 1j, 1 + 1j, 1 + 9j, 30 + 9j, 30 + 10j, 10j])))
    page.expect("#query-name").to_have_text("new.json")
    page.expect("#verdict").not_to_have_class("sure")
    among_stars = client.get(f"/api/shapes/{id_of(client, 'key-1')}/similar?label=star&verdict=true").json()
    assert among_stars["verdict"] == {"label": "star", "agreeing": 5, "voters": 5, "runner_up": None, "far": True}


def test_on_a_phone_results_are_in_view_and_labels_are_whole(visit, page):
    page.set_viewport_size(PHONE)
    visit()
    draw(page, STAR)
    for selector in ("#pad", "#verdict", "#hits li"):
        page.expect(selector).to_be_in_viewport(ratio=0.7)
    page.fill("#name", "feuille")
    page.expect("#shapes b").to_have_text(LONG)
    spilling = "all => all.filter(e => e.scrollWidth > e.clientWidth || e.scrollHeight > e.clientHeight + 1).length"
    assert page.locator(".cards :is(button, b, span)").evaluate_all(spilling) == 0
    page.click("#shapes button")
    page.expect("#query-about").to_contain_text(LONG)
    for selector in ("#verdict", "#hits li"):
        page.expect(selector).to_be_in_viewport(ratio=0.5)
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]


def test_names_are_searched_as_plain_text_in_any_case(visit, page, client):
    def total(name, **more):
        return client.get("/api/shapes", params={"name": name, **more}).json()["total"]

    assert [total(name) for name in ("", "OAK-", "éRABLE", "e\u0301rable", "%", "_", "'", "\0")] == [
        41,
        5,
        1,
        1,
        1,
        1,
        0,
        0,
    ]
    assert (total("-3"), total("-3", label="key"), total("", label="key")) == (8, 1, 5)
    visit()
    page.fill("#name", "MOON-")
    page.expect_all("#shapes b").to_have_text(["moon"] * 5)
    page.fill("#name", "zebra")
    page.expect("#browse-status").to_have_text("No shape with “zebra” in the name.")


def test_the_address_holds_the_state_through_reload_and_back(visit, page, samples):
    visit("?page=nonsense")
    page.click("#next")
    page.expect("#page").to_have_text("Page 2 of 2")
    page.select_option("[name=method]", label="overall look, quickly (fast)")
    page.get_by_label("Which way up matters").check()
    page.click("#shapes button")
    page.expect("#status").to_contain_text("(fast)")
    shown = page.inner_text("main")
    page.reload()
    page.expect("main").to_have_text(shown, use_inner_text=True)
    page.expect("[name=upright]").to_be_checked()
    first = page.inner_text("#query-name")
    page.set_input_files("#file", samples / "moon/moon-4.png")
    page.expect("#verdict").to_contain_text("matches moon/moon-4.png exactly")
    page.click("#hits li:nth-child(2) button")
    page.expect("#query-about").to_contain_text("Stored as moon")
    for name in ("moon-4.png", first):
        page.go_back()
        page.expect("#query-name").to_have_text(name)
    visit("?shape=99999")
    page.expect("#error").to_have_text("there is no such shape")


def test_undoing_a_relabelling_an_addition_and_a_removal_leaves_all_as_it_was(visit, page, client, path, rng):
    before = tables(path)
    visit(f"?shape={id_of(client, 'key-1')}")
    page.fill("#label", "latch")
    page.click("#save")
    page.expect("#query-about").to_contain_text("Stored as latch")
    page.set_input_files("#file", as_file(blob(rng)))
    page.get_by_role("button", name="Add", exact=True).click()
    page.expect("#summary").to_have_text("42 shapes, 10 labels")
    page.click("#shapes li:nth-child(2) button")
    page.expect("#query-name").not_to_have_text("new.json")
    name = page.inner_text("#query-name")
    page.click("#remove")
    page.expect("#summary").to_have_text("41 shapes, 10 labels")
    page.expect("#shapes").not_to_contain_text(name)
    assert tables(path) != before
    for summary in ("42 shapes, 10 labels", "41 shapes, 10 labels", "41 shapes, 9 labels"):
        page.click("#undo")
        page.expect("#summary").to_have_text(summary)
    page.expect("#undo").to_be_hidden()
    assert tables(path) == before


def test_a_removal_is_stored_at_once_and_another_process_can_undo_it(visit, page, client, path, rng):
    shape = add(client, blob(rng))["id"]
    visit(f"?shape={shape}")
    page.click("#remove")
    page.expect("#notice").to_contain_text("Removed new.json")
    assert client.get(f"/api/shapes/{shape}").status_code == 404
    with ShapeDB(path) as db:
        assert [db.undo().kind, client.get(f"/api/shapes/{shape}").status_code] == ["remove", 200]
        page.click("#undo")
        page.expect("#notice").to_contain_text("undone already")
        assert [db.undo().kind, client.get(f"/api/shapes/{shape}").status_code] == ["add", 404]


def test_an_undo_that_cannot_reach_the_server_can_be_tried_again(visit, page, client):
    own = id_of(client, "key-1")
    visit(f"?shape={own}")
    page.fill("#label", "latch")
    page.click("#save")
    page.expect("#query-about").to_contain_text("Stored as latch")
    page.context.set_offline(True)
    page.click("#undo")
    page.expect("#notice").to_contain_text("cannot be reached")
    page.context.set_offline(False)
    page.click("#undo")
    page.expect("#query-about").to_contain_text("Stored as key")


def test_selecting_by_range_lasso_and_legend_and_the_question_about_a_like_label(visit, page, client, path):
    def labelled(label):
        return client.get("/api/ids", params={"label": label}).json()["ids"]

    before = tables(path)
    visit("?tab=collection")
    page.locator("#shapes .tick").nth(1).check()
    page.locator("#shapes button").nth(3).click(modifiers=["Shift"])
    page.keyboard.type("OAK\n")
    page.expect("#question").to_contain_text("already a label “oak”, with 5 shapes")
    page.click("#question-same")
    page.expect("#notice").to_contain_text("Labelled 3 shapes as oak")
    assert labelled("oak")[:3] == [2, 3, 4] and page.locator("#known-labels [value=oak]").count() == 1
    page.click("#view-map")
    page.get_by_role("button", name="star (5)").click()
    page.expect_all("#map .chosen").to_have_count(5)
    page.keyboard.press("Escape")
    page.locator("#map").scroll_into_view_if_needed()
    box, marks = page.locator("#map").bounding_box(), client.get("/api/map").json()["marks"]
    for number, (x, y) in enumerate([(0.5, 0.5), (0.9, 0.1), (1, 0), (0, 0), (0, 1)]):
        page.mouse.move(box["x"] + x * box["width"], box["y"] + y * box["height"])
        page.mouse.down() if number == 0 else None
    page.mouse.up()
    page.keyboard.type("Star\n")
    page.click("#question-new")
    page.expect("#notice").to_contain_text("as Star")
    above_diagonal = [{mark["id"] for mark in marks if mark["y"] > mark["x"] + margin} for margin in (0.01, -0.01)]
    assert set() < above_diagonal[0] <= set(labelled("Star")) <= above_diagonal[1]
    for text in ("Before that: Labelled 3", "Undone.$"):
        page.keyboard.press("Control+z")
        page.expect("#notice-text").to_contain_text(re.compile(text))
    assert tables(path) == before


def test_a_batch_is_classified_and_an_unknown_row_shows_its_nearest_label(visit, page, samples):
    visit("?tab=classify")
    comb = as_file(np.array([0, 30, 30 + 1j, 1 + 1j, 1 + 9j, 30 + 9j, 30 + 10j, 10j]), "=comb.json")
    moon = {"name": "m.png", "mimeType": "image/png", "buffer": (samples / "moon/moon-4.png").read_bytes()}
    page.set_input_files("#classify-files", [moon, comb, {**comb, "name": "bad.png"}])
    page.expect("#classify-refused").to_contain_text("bad.png: this is not an image")
    page.expect_all("#classified b").to_have_text(["moon", "unknown"])
    with page.expect_download() as download:
        page.get_by_label("Download classified as CSV").click()
    known, unknown, refused = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    assert (known["label"], unknown["name"], unknown["label"], refused["name"]) == (
        "moon",
        "'=comb.json",
        "",
        "bad.png",
    )
    page.expect("#classified tr:last-child").to_contain_text(f"nearest: {unknown['nearest_label']}")
    assert float(unknown["area"]) == pytest.approx(68)
    page.get_by_role("link", name="Score").click()
    page.expect_all("#classes tr").to_have_count(9)


def test_no_message_of_a_reader_names_a_flag_or_a_command_on_the_page(visit, page):
    package = Path(shapedb.__file__).parent
    files = [file for folder in ("readers", "segmentation") for file in (package / folder).rglob("*.py")]
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_text())))
    texts = {node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)}
    flag = re.compile(r"(?<![\w-])--[a-z]|`shapedb ")
    messages = [text for text in texts if flag.search(text)]
    visit()
    worded = page.evaluate("async texts => texts.map((await import('./wording.js')).inPageTerms)", messages)
    assert len(messages) > 50 and [text for text in worded if flag.search(text)] == []


def test_a_relabelling_that_changes_nothing_has_a_ticket_too(client):
    ticket = client.patch(f"/api/shapes/{id_of(client, 'key-1')}", json={"label": "key"}).json()["undo"]
    assert [client.post(f"/api/undo/{each}").status_code for each in ("%00é", ticket, ticket)] == [404, 204, 404]


def test_an_undo_never_overwrites_a_later_change(client, path, rng):
    added = add(client, blob(rng))
    address = f"/api/shapes/{added['id']}"
    relabelled = client.patch(address, json={"label": "first"}).json()
    with ShapeDB(path) as db:
        db.relabel(added["id"], "someone else's")
        assert [client.post(f"/api/undo/{each['undo']}").status_code for each in (relabelled, added)] == [409, 409]
        assert client.get(address).json()["label"] == "someone else's"
        db.relabel(added["id"], unusual := "long" * 100)
    ticket = client.patch(address, json={"label": None}).json()["undo"]
    assert [client.post(f"/api/undo/{ticket}").status_code for _ in range(2)] == [204, 404]
    assert client.get(address).json()["label"] == unusual
    client.delete(address)
    assert client.post(f"/api/undo/{added['undo']}").status_code == 409
    assert client.patch(address, json={"label": "x"}).status_code == 404


def test_the_map_draws_each_shape_where_explore_puts_it(visit, page, client, path):
    with ShapeDB(path, readonly=True) as db:
        expected = {place.id: complex(place.x, place.y) for place in db.explore().places}
    visit("?view=map")
    page.expect_all("#map g").to_have_count(41)
    own = id_of(client, "oak-3")
    frame, box = (page.locator(selector).bounding_box() for selector in ("#map", f'[data-id="{own}"] circle'))
    x, y = ((box[at] + box[size] / 2 - frame[at]) / frame[size] for at, size in (("x", "width"), ("y", "height")))
    assert abs(complex(x, 1 - y) - expected[own]) < 0.01
    page.fill("#name", "OAK")
    page.expect_all("#map g:not(.faded)").to_have_count(5)
    page.click("#zoom-in")
    assert page.locator("#map").bounding_box()["width"] == pytest.approx(2 * frame["width"], rel=0.05)
    page.click(f'[data-id="{own}"]')
    page.expect("#query-name").to_have_text("oak/oak-3.png")
    page.fill("#label", "star")
    page.click("#save")
    page.expect("#map .suspect").to_contain_text("star, but its neighbours are oak")
    page.click("#undo")
    page.expect_all("#map .suspect").to_have_count(0)


def points_of(path):
    return np.array(path.replace("M", " ").replace("Z", " ").split(), float).view(complex)


def test_an_open_sketch_finds_its_whole_and_marks_the_stretch(visit, page, client):
    visit("?method=partial")
    page.expect("[name=method] :checked").to_have_text("a part or a damaged shape (partial)")
    with page.expect_response("**/api/search?*") as response:
        draw(page, (FLAG[1:9] - (100 + 130j)).conj() * np.exp(0.5j) / 320 + (0.5 + 0.5j))
    page.expect("#hits b").to_have_text(LONG)
    page.expect("#hits li").to_contain_text("% of the query")
    page.expect("#hits li:first-child path.matched").to_be_visible()
    answer = response.value.json()
    hit, stroke = answer["hits"][0], points_of(answer["drawing"]["path"])
    assert hit["coverage"] > 0.9 and np.allclose(stroke[1:], stroke[:0:-1])  # A stroke runs out and back.
    for drawn in (hit["matched"], hit["drawing"]["path"]):  # In hundredths of the query's radius.
        assert np.median(np.abs(stroke[:, None] - points_of(drawn)).min(axis=1)) < 8


def test_finds_are_drawn_where_they_lie_in_the_photograph(visit, page, client):
    def as_upload(image, name, **saving):
        image.save(buffer := io.BytesIO(), "TIFF" if name.endswith("tif") else "PNG", **saving)
        return {"name": name, "mimeType": "image/png", "buffer": buffer.getvalue()}

    picture = Image.new("RGB", (480, 320), "tan")
    bare, corners = picture.copy(), (FLAG - (100 + 130j)).conj() * 0.9 * np.exp(0.6j) + (320 + 150j)
    ImageDraw.Draw(picture).ellipse((180, 180, 300, 300), "olive")
    ImageDraw.Draw(picture).polygon(xy(corners).ravel().tolist(), "navy")
    visit()
    page.click("#task-find")
    page.set_input_files("#file", as_upload(picture, "tray.png"))
    page.expect("#finds b").to_have_text(f"1. {LONG}")
    frame, box = (page.locator(selector).first.bounding_box() for selector in ("#photograph", "#sightings .halo"))
    middle = [
        (box[at] + box[size] / 2 - frame[at]) * 480 / frame["width"] for at, size in (("x", "width"), ("y", "height"))
    ]
    assert middle == pytest.approx((xy(corners).min(axis=0) + xy(corners).max(axis=0)) / 2, abs=6)
    page.expect("#scene-warnings").to_be_hidden()
    page.expect("#counts td:first-child").to_have_text(LONG)
    page.expect("#counts td:last-child").to_have_text("1")
    page.set_input_files("#file", as_upload(bare, "bare.tif", dpi=(600, 300)))
    page.expect("#status").to_have_text("No stored shape was found in bare.tif.")
    page.expect("#scene-warnings").to_contain_text("cannot show the picture")
    page.expect("#scene-warnings").to_contain_text("its pixels are not square")
    page.set_input_files("#file", as_file(FLAG))
    page.expect("#error").to_contain_text("new.json: this is not an image")
    upload = {"file": ("a.png", b"")}
    assert client.post("/api/find", files=upload, headers={"Origin": "http://other.example"}).status_code == 403
    assert client.post("/api/find", content=iter([bytes(1 << 20)] * 17)).status_code == 413
