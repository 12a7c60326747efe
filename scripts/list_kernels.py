"""Write shapedb/support/kernels/manifest.json, by running each job and noting which kernels Python calls.

Run it after adding a kernel that Python calls, or changing its arguments. With --check, it only says whether the file
is current.
"""

import json
import logging
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageOps

import shapedb.moments
from shapedb import ShapeDB
from shapedb.pictures.samples import sample, write_samples
from shapedb.support.kernels import manifest
from shapedb.support.kernels.dispatchers import Kernel


def run_jobs(folder: Path) -> Iterator[str]:
    """Yield the name of each job, and then do it."""
    pictures = write_samples(folder / "samples", each=1, seed=1)
    random = np.random.default_rng(0)
    points = random.normal(size=(9, 2))
    sketch = Image.new("L", (200, 200))
    ImageDraw.Draw(sketch).arc((10, 30, 190, 170), 0, 345, 255, 3)
    ImageDraw.Draw(sketch).ellipse((0, 0, 12, 12), 255)
    with ShapeDB(folder / "shapes.db") as db:
        yield "describe"
        db.ingest(pictures, jobs=1)
        db.add_many([points, sketch], jobs=1)
        yield "search"
        queries = [*pictures, sketch]
        for query in queries:
            db.search(query)
        for method in ("pm", "fast", "refined"):
            yield "other methods"
            for upright in (False, True):
                db.search_many([*queries, points], method=method, upright=upright, mirror=not upright)
        shapedb.compare(points, points, method="procrustes")
        shapedb.moments.pm_distance([1, 0, 1], [1, 0, 2])
        yield "duplicates"
        db.add(shapedb.read(pictures[0])[0].mapped(lambda points: points + 0.002 * points.real))
        db.duplicates()
        yield "partial"
        db.search(pictures[0], method="partial")
        db.add_many((sample("key", random) for _ in range(50)), jobs=1)  # With these, the index of windows is trained.
        db.search(pictures[0], method="partial")
        yield "find"
        for step in (115, 230):  # At the shorter step the objects overlap, and so compete for edges.
            scene = Image.new("RGB", (680, 360), "white")
            for number, picture in enumerate(pictures[:3]):
                silhouette = ImageOps.invert(Image.open(picture).convert("L").resize((200, 200)))
                scene.paste((100 * number, 60, 200), (20 + number * step, 80), silhouette)
            db.find(scene)


def called_kernels() -> list[list[object]]:
    found: list[list[object]] = []
    compile_kernel = Kernel.compile

    def record(kernel: Kernel, signature: tuple[object, ...]) -> object:
        entry = [kernel.cache.name, list(map(manifest.encode, signature))]
        if entry not in (each[1:] for each in found):
            found.append([job, *entry])
        return compile_kernel(kernel, signature)

    Kernel.compile = record
    if "--check" not in sys.argv:
        manifest.PATH.write_text("[]")  # It may name kernels that are gone.
    with tempfile.TemporaryDirectory() as folder:
        for job in run_jobs(Path(folder)):  # noqa: B007
            pass
    return found


if __name__ == "__main__":
    logging.disable()
    entries = called_kernels()
    if "--check" not in sys.argv:
        manifest.PATH.write_text("[\n" + ",\n".join(map(json.dumps, entries)) + "\n]\n", encoding="utf-8")
    elif sorted(map(str, entries)) != sorted(map(str, json.loads(manifest.PATH.read_text(encoding="utf-8")))):
        sys.exit(f"{manifest.PATH} is out of date; run {sys.argv[0]}")
