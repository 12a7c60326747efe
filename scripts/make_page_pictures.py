"""Takes the screenshots of docs/web.md, and docs/page.png, by using the real page on generated photographs.

It needs the extra `test`, and Chromium.
"""

import io
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from playwright.sync_api import expect, sync_playwright
from specimens import specimen, write_specimens

DOCS = Path(__file__).parents[1] / "docs"
KINDS, WIDTH, SIZE = ("oak", "maple", "fish", "key", "gear"), 1100, 480


def save(page, name, height):
    page.set_viewport_size({"width": WIDTH, "height": height})
    page.mouse.move(0, 0)
    page.evaluate("scrollTo(0, 0)")
    page.wait_for_timeout(4000)  # The photographs come one by one.
    picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    # A palette makes the file a third of the size. This method keeps rare colours, such as that of the outlines.
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=8, dither=Image.Dither.NONE).save(
        DOCS / name, optimize=True
    )


def take_pictures(page, folder):
    def open_tab(name):
        page.locator("#tabs").get_by_role("link", name=name).click()

    rng = np.random.default_rng(7)
    truth = write_specimens(folder / "tray", KINDS, 8, rng, SIZE) | {"IMG_0041.jpg": "maple"}
    image, _, tag = specimen("maple", rng, SIZE, tagged=True)
    Image.fromarray(image).save(folder / "tray/IMG_0041.jpg", quality=92)
    (folder / "tray/notes.docx").write_text("notes")
    page.set_input_files("#add-folder", folder / "tray")
    page.click("#add-start")
    page.wait_for_selector("#report")
    page.click("#dismiss")
    save(page, "pictures/page-add.png", 540)

    open_tab("Review outlines")
    page.get_by_title("IMG_0041").click()
    expect(page.locator("#review-name")).to_contain_text("IMG_0041")
    expect(page.locator("#review-save")).to_be_enabled()
    page.set_viewport_size({"width": WIDTH, "height": 680})
    zoom = page.locator("#editor").bounding_box()["width"] / SIZE
    page.click("#editor", position={"x": tag[0] * zoom, "y": tag[1] * zoom})
    save(page, "pictures/page-review.png", 680)
    page.click("#review-save")

    open_tab("Label")
    left = len(truth)
    while left:
        expect(page.locator("#label-status")).to_contain_text(f"{left} shape")
        names = page.locator("#suggested span").all_inner_texts()
        page.fill("#suggestion-label", truth[names[0].removeprefix("tray/")])
        if left == len(truth):
            page.click("#dismiss")
            save(page, "pictures/page-label.png", 590)
        page.click("#accept")
        left -= len(names)
    expect(page.locator("#label-status")).to_have_text("Every shape has a label.")
    page.click("#dismiss")

    open_tab("Collection")
    page.click("#view-map")
    page.get_by_role("button", name="maple").click()
    page.evaluate("document.activeElement.blur()")
    save(page, "pictures/page-map.png", 860)
    page.keyboard.press("Escape")
    page.click("#view-list")
    save(page, "page.png", 642)


def main():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))))
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        command = [sys.executable, "-m", "shapedb", "serve", "specimens.db", "--writable", "--port", "0"]
        with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as server:
            try:
                address = next(found[0] for line in server.stderr if (found := re.search(r"http://\S+", line)))
                page = playwright.chromium.launch(executable_path=program).new_page()
                page.set_default_timeout(180_000)
                expect.set_options(timeout=60_000)
                page.goto(address)
                take_pictures(page, Path(folder))
            finally:
                server.terminate()


if __name__ == "__main__":
    main()
