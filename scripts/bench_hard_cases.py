"""Glyphs, stray marks and sketches; and, given a commit, the same for its code, in one run.

Usage: bench_hard_cases.py FOLDER [COMMIT]. The databases stay in FOLDER and are used again.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
from benchmarking import data_folder, machine, median_ms, one_core, print_table
from glyphs import HAN, glyph
from PIL import Image, ImageDraw

import shapedb
from shapedb import Shape, ShapeDB

# Older code is so slow on glyphs that it gets fewer.
GLYPH_QUERIES, GLYPH_QUERIES_THEN = 300, 50


def beside_a_bar(ring: np.ndarray) -> Shape:
    """The bar is as long as the shape, and a fortieth as wide."""
    return Shape(outlines=[ring, np.array([0, 0.05, 0.05 + 2j, 2j]) + ring.real.max() + 0.15 - 1j])


def sketch(ring: np.ndarray, gap: float, rng: np.random.Generator) -> np.ndarray:
    """Drawn with a pen of 3 pixels on 400, from a random start, leaving out a share of the line."""
    line = np.roll(ring, rng.integers(len(ring)))
    line = np.append(line, line[0])[: round((len(ring) + 1) * (1 - gap))]
    image = Image.new("L", (400, 400), 255)
    ImageDraw.Draw(image).line([(200 + 180 * z.real, 200 - 180 * z.imag) for z in line], 0, 3, "curve")
    return np.asarray(image)


def right(db: ShapeDB, queries: list, labels: list[str], **options: str) -> float:
    return 100 * np.mean([hits[0].label for hits in db.search_many(queries, 1, **options)] == np.array(labels))


def measure(folder: Path, glyph_queries: int) -> dict[str, object]:
    """By the public interface of the first release alone, so that any commit's code can run it."""
    rng, found = np.random.default_rng(0), {}
    with ShapeDB(folder / "han.db") as db:
        db.add_many((glyph(character, "Sans Regular") for character in HAN[len(db) :]), jobs=2)
        for face in ("Sans Bold", "Serif Regular"):
            chosen = rng.choice(len(HAN), glyph_queries, replace=False)
            queries = [glyph(HAN[place], face, rng.uniform(0, 360)) for place in chosen]
            first = [db.search(query)[0].id for query in queries]
            found[f"Han characters in {face}, turned, % right"] = 100 * np.mean(first == chosen + 1)
        with one_core():
            found["a glyph query, ms"] = median_ms(db.search, queries[:25])
    with ShapeDB(folder / "leaves.db") as db:
        db.ingest(data_folder() / "leaves50", label_from="folder")
        leaves = [db.get(record.id) for record in list(db.records())[::3]]
        outers = (max(leaf.outlines, key=len) for leaf in leaves)
        rings, labels = [(z - z.mean()) / np.abs(z - z.mean()).max() for z in outers], [leaf.label for leaf in leaves]
        found["a stored leaf beside a bar, % right"] = right(db, list(map(beside_a_bar, rings)), labels)
        for name, gap in (("closed", 0), ("with a gap of 3%", 0.03)):
            sketches = [sketch(ring, gap, rng) for ring in rings]
            found[f"its sketch, {name}, by `fast`, % right"] = right(db, sketches, labels, method="fast")
    with ShapeDB(folder / "mpeg7.db") as db:
        db.ingest(data_folder() / "mpeg7", label_from="prefix")
        records = list(db.records())[::3]
        near = [[hit for hit in db.search(record, 11) if hit.id != record.id][:10] for record in records]
        same = [hit.label == record.label for record, hits in zip(records, near, strict=True) for hit in hits]
        found["precision at 10 on MPEG-7, %"] = 100 * np.mean(same)
        files = [data_folder() / "mpeg7" / record.name for record in records[::12]]
        with one_core():
            found["an MPEG-7 query, ms"] = median_ms(db.search, files)
            found["the same with `--diffuse`, ms"] = median_ms(lambda file: db.search(file, diffuse=True), files)
    plain = [shapedb.read(file)[0] for file in sorted((data_folder() / "mpeg7").glob("*.png"))[::5]]
    pairs = [(plain[place], plain[(place + step) % len(plain)]) for place in range(len(plain)) for step in (1, 50)]
    pairs = [pair for pair in pairs if all(len(shape.outlines) == 1 for shape in pair)]
    for method in ("fast", "refined"):
        found[method] = [shapedb.compare(*pair, method=method).distance for pair in pairs]
    return found


def measured_by(commit: str, folder: Path) -> dict[str, object]:
    if not (source := folder / "source").exists():
        archive = subprocess.run(
            ["git", "archive", commit], cwd=Path(__file__).parents[1], capture_output=True, check=True
        )
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(source, filter="data")
    command, environment = [sys.executable, __file__, "--measure", folder], os.environ | {"PYTHONPATH": str(source)}
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def main(folder: str, commit: str | None = None) -> None:
    columns = [
        measure(Path(folder), GLYPH_QUERIES),
        *([measured_by(commit, Path(folder, commit).resolve())] if commit else []),
    ]
    distances = {method: [np.array(column.pop(method)) for column in columns] for method in ("fast", "refined")}
    print(machine())
    print_table(
        ["", "now", commit][: 1 + len(columns)], ([key, *(f"{c[key]:.1f}" for c in columns)] for key in columns[0])
    )
    if commit:
        rows = (
            [f"`{method}`", *np.quantile(now / then, [0.05, 0.5, 0.95]).round(3)]
            for method, (now, then) in distances.items()
        )
        print_table([f"distances between plain silhouettes, over {commit}'s", "5%", "median", "95%"], rows)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    print(json.dumps(measure(Path(sys.argv[2]), GLYPH_QUERIES_THEN))) if sys.argv[1] == "--measure" else main(
        *sys.argv[1:]
    )
