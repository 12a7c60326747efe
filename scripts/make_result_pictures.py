"""Takes the screenshots of results in docs/notebooks.md and docs/exploring.md, of the demo's generated shapes."""

import io
import shutil
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from shapedb import ShapeDB
from shapedb.pictures.samples import write_samples

FOLDER = Path(__file__).parents[1] / "docs/pictures"


def screenshot(html, name):
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_content(f'<main style="width:fit-content;padding:8px;font:14px sans-serif">{html}</main>')
        picture = Image.open(io.BytesIO(page.locator("main").screenshot())).convert("RGB")
    picture.quantize(256, Image.Quantize.FASTOCTREE).save(FOLDER / name, optimize=True)


def main():
    with tempfile.TemporaryDirectory() as folder, ShapeDB(Path(folder, "shapes.db")) as db:
        write_samples(Path(folder, "samples"), each=10, seed=1)
        unseen = {path.parent.name: path for path in write_samples(Path(folder, "unseen"), each=1, seed=2)}
        db.ingest(Path(folder, "samples"), label_from="folder")
        screenshot(db.search(unseen["oak"], 6)._repr_html_(), "notebook-hits.png")
        db.relabel(next(db.records(label="oak")).id, "key")
        screenshot(db.explore()._repr_html_(), "explore-map.png")


if __name__ == "__main__":
    main()
