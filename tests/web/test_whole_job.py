"""A person who never uses a terminal does the whole job, in Chromium, from a database that does not exist yet."""

import shutil
import sys

import numpy as np
import openpyxl
import pytest
from PIL import Image
from services import HOST, Server, free_port
from specimens import specimen, write_specimens

pytestmark = pytest.mark.xdist_group("page")


def drop(page, paths):
    """Drop real files and folders on the page, as the desktop does."""
    session = page.context.new_cdp_session(page)
    data = {"items": [], "files": list(map(str, paths)), "dragOperationsMask": 1}
    for kind in ("dragEnter", "dragOver", "drop"):
        session.send("Input.dispatchDragEvent", {"type": kind, "x": 300, "y": 200, "data": data})


def test_from_an_empty_collection_to_a_spreadsheet(page, tmp_path, rng):
    truth = write_specimens(tmp_path / "tray", ("oak", "maple", "fish"), 10, rng)
    image, mask, tag = specimen("oak", rng, tagged=True)
    Image.fromarray(image).save(tmp_path / "tray/tagged.png")
    truth["tagged.png"] = "oak"
    (tmp_path / "tray/notes.docx").write_text("not a picture")
    port = free_port()
    with Server([sys.executable, "-m", "shapedb", "serve", tmp_path / "leaves.db", "--port", port, "--writable"], port):
        page.goto(f"http://{HOST}:{port}")
        page.expect("#add-title").to_be_visible()

        drop(page, [tmp_path / "tray"])
        page.get_by_role("button", name="Add 32 files").click()
        page.wait_for_selector("#report", timeout=120_000)
        page.expect("#report-summary").to_have_text("Added 31 shapes.")
        page.expect("#report-refused").to_have_text("tray/notes.docx: shapedb does not read this kind of file")
        assert sorted(file.name for file in tmp_path.glob("leaves.db.originals/*/tray/*")) == sorted(truth)

        page.get_by_role("link", name="Review outlines").click()
        page.expect_all("#queue img").to_have_count(12)
        confidences = page.locator("#queue b").all_inner_texts()
        assert confidences == sorted(confidences)
        page.get_by_title("tray/tagged.png").click()
        page.expect("#review-name").to_contain_text("tagged.png")
        page.expect("#review-save").to_be_enabled()
        width = page.locator("#editor").bounding_box()["width"]
        page.click("#editor", position={"x": tag[0] * width / len(image), "y": tag[1] * width / len(image)})
        page.get_by_role("button", name="Save outline").click()
        page.expect("#notice").to_contain_text("Corrected the outline of tray/tagged.png")

        page.locator("#tabs").get_by_role("link", name="Label").click()
        actions, left = 1, len(truth)
        while left:
            page.expect("#suggestion + #label-status").to_have_text(f"{left} shape{'s' * (left > 1)} without a label.")
            kinds = [truth[name.removeprefix("tray/")] for name in page.locator("#suggested span").all_inner_texts()]
            assert len(set(kinds)) == 1
            if page.input_value("#suggestion-label") == kinds[0]:
                page.keyboard.press("a")
                actions += 1
            else:
                page.keyboard.type(kinds[0])
                page.keyboard.press("Enter")
                actions += 2
            left -= len(kinds)
        page.expect("#label-status").to_have_text("Every shape has a label.")
        assert actions <= 10

        page.get_by_role("link", name="Collection").click()
        with page.expect_download() as download:
            page.get_by_label("Download shapes as Excel").click()
        download.value.save_as(tmp_path / "out.xlsx")
        header, *values = openpyxl.load_workbook(tmp_path / "out.xlsx").active.values
        rows = {row[1].removeprefix("tray/"): dict(zip(header, row, strict=True)) for row in values}
        assert {name: row["label"] for name, row in rows.items()} == truth
        # The tag would add about a third.
        assert rows["tagged.png"]["area"] == pytest.approx(np.count_nonzero(mask), rel=0.07)
        assert [name for name, row in rows.items() if row["outline_reviewed"]] == ["tagged.png"]

        # Three files at once are all taken. Two are turned copies of a stored one, and so are found as its duplicates.
        for turns in (1, 2):
            with Image.open(tmp_path / "tray/IMG_0001.jpg") as stored:
                stored.rotate(90 * turns).save(tmp_path / f"turned-{turns}.png")
        shutil.copy(tmp_path / "tray/IMG_0002.jpg", tmp_path / "again.jpg")
        drop(page, [tmp_path / name for name in ("turned-1.png", "turned-2.png", "again.jpg")])
        page.get_by_role("button", name="Add 3 files").click()
        page.expect("#report-refused").to_have_text("again.jpg: it is already in the collection, as tray/IMG_0002.jpg")
        page.get_by_role("link", name="Duplicates").click()
        page.expect_all("#duplicate-groups span").to_have_text(["tray/IMG_0001.jpg", "turned-1.png", "turned-2.png"])
        page.locator("#tabs").get_by_role("link", name="Label").click()
        page.expect("#suggestion-title").to_have_text(f"2 shapes look like “{truth['IMG_0001.jpg']}”")
        page.keyboard.press("a")
        page.expect("#label-status").to_have_text("Every shape has a label.")
        page.get_by_role("link", name="History").click()
        page.locator("#changes button").first.click()
        page.expect("#unlabelled-count").to_have_text("2")
