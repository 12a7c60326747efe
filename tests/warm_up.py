"""Compile the kernels of the main jobs, so that pytest's workers and their children do not each compile them."""

import tempfile
from pathlib import Path

import numpy as np

from shapedb import ShapeDB
from shapedb.pictures.samples import write_samples

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, ShapeDB(Path(folder, "shapes.db")) as db:
        picture = write_samples(Path(folder, "samples"), each=1, seed=1)[0]
        points = np.random.default_rng(0).normal(size=(9, 2))
        db.ingest(Path(folder, "samples"), jobs=1)
        db.add(points)
        for method in ("pm", "fast", "refined"):
            db.search_many([picture, points], method=method)
        db.search(picture, method="partial")
        db.find(picture)
