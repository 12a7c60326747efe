"""How reading grows with its input: each format at a usual size, and at ten times that size."""

import json
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import ezdxf
import numpy as np
import roifile
import shapefile
from benchmarking import machine, print_table
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from PIL import Image

from shapedb.pictures.samples import as_image, sample
from shapedb.shape import coordinates

# Reads a small file first, so that imports and kernels are not counted. Linux only.
_PROBE = """
import re, sys, time, shapedb
def megabytes(field):
    return int(re.search(field + r":\\s+(\\d+)", open("/proc/self/status").read())[1]) / 1000
def work(path):
    for shape in shapedb.read(path, split=sys.argv[3]):
        shapedb.normalize(shape)
work(sys.argv[1])
open("/proc/self/clear_refs", "w").write("5")
before, start = megabytes("VmRSS"), time.perf_counter()
work(sys.argv[2])
print(time.perf_counter() - start, megabytes("VmHWM") - before)
"""


def ring(count: int) -> np.ndarray:
    turn = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return coordinates((400 + 90 * np.sin(7 * turn)) * np.exp(1j * turn) + (500 + 500j)).round(4)


def mask(path: Path, pixels: int) -> None:
    as_image(sample("oak", np.random.default_rng(0)), int(pixels**0.5)).save(path)


def photo(path: Path, pixels: int) -> None:
    paper = np.asarray(as_image(sample("oak", np.random.default_rng(0)), int(pixels**0.5))) / np.float32(255)
    light = np.linspace(120, 250, len(paper), dtype=np.float32)
    Image.fromarray(np.dstack([(light * (ink + (1 - ink) * paper)).astype("u1") for ink in (0.3, 0.6, 0.2)])).save(path)


def scan(path: Path, objects: int) -> None:
    tile, side = np.asarray(as_image(sample("key", np.random.default_rng(0)), 80)), round(objects**0.5)
    Image.fromarray(np.tile(tile, (side, side))).save(path)


def svg(path: Path, points: int) -> None:
    pairs = " ".join(f"{x},{y}" for x, y in ring(points))
    path.write_text(f'<svg viewBox="0 0 1000 1000"><polygon points="{pairs}"/></svg>')


def cut_lines(path: Path, segments: int) -> None:
    points = ring(segments)
    lines = "".join(
        f'<path d="M{x} {y}L{u} {v}"/>' for (x, y), (u, v) in zip(points, np.roll(points, 1, 0), strict=True)
    )
    path.write_text(f'<svg viewBox="0 0 1000 1000" fill="none" stroke="red" stroke-width=".1">{lines}</svg>')


def dxf(path: Path, segments: int) -> None:
    drawing, points = ezdxf.new(), ring(segments).tolist()
    for place in np.random.default_rng(0).permutation(segments):
        drawing.modelspace().add_line(points[place - 1], points[place])
    drawing.saveas(path)


def geojson(path: Path, points: int) -> None:
    path.write_text(json.dumps({"type": "Polygon", "coordinates": [(ring(points) / 100).tolist()]}))


def coco(path: Path, count: int) -> None:
    path.write_text(json.dumps({"annotations": [{"segmentation": [ring(50).ravel().tolist()]}] * count}))


def labelme(path: Path, count: int) -> None:
    path.write_text(json.dumps({"imagePath": "a.jpg", "shapes": [{"points": ring(50).tolist()}] * count}))


def rois(path: Path, count: int) -> None:
    roifile.roiwrite(path, [roifile.ImagejRoi.frompoints(ring(50), name=str(n)) for n in range(count)], mode="w")


def tps(path: Path, count: int) -> None:
    path.write_text(("LM=50\n" + "".join(f"{x} {y}\n" for x, y in ring(50))) * count)


def parcels(path: Path, count: int) -> None:
    with shapefile.Writer(str(path)) as writer:
        writer.field("id", "N")
        for place in range(count):
            writer.poly([ring(50)[::-1].tolist()])
            writer.record(place)


def font(path: Path, count: int) -> None:
    pen, (start, *rest) = TTGlyphPen(None), ring(50).round().tolist()
    pen.moveTo(start)
    for point in rest:
        pen.lineTo(point)
    pen.closePath()
    builder, names = FontBuilder(1000), [f"g{place}" for place in range(count)]
    builder.setupGlyphOrder(names)
    builder.setupCharacterMap({})
    builder.setupGlyf(dict.fromkeys(names, pen.glyph()))
    builder.setupHorizontalMetrics(dict.fromkeys(names, (1000, 0)))
    builder.setupHorizontalHeader()
    builder.setupPost()
    builder.save(path)


def masks(path: Path, count: int) -> None:
    mask(picture := path.with_suffix(".png"), 65_536)
    with zipfile.ZipFile(path, "w") as archive:
        for place in range(count):
            archive.write(picture, f"{place}.png")


CASES = [
    ("mask.png", mask, 4_000_000, "pixels"),
    ("photo.jpg", photo, 4_000_000, "pixels"),
    ("scan.png", scan, 400, "objects"),
    ("points.csv", lambda path, rows: np.savetxt(path, ring(rows), "%g", ","), 50_000, "rows"),
    ("points.npy", lambda path, rows: np.save(path, ring(rows)), 50_000, "rows"),
    ("path.svg", svg, 20_000, "points"),
    ("cuts.svg", cut_lines, 3000, "segments"),
    ("lines.dxf", dxf, 3000, "segments"),
    ("coast.geojson", geojson, 20_000, "points"),
    ("coco.json", coco, 1000, "annotations"),
    ("labelme.json", labelme, 1000, "shapes"),
    ("rois.zip", rois, 1000, "regions"),
    ("specimens.tps", tps, 1000, "specimens"),
    ("parcels.shp", parcels, 1000, "features"),
    ("glyphs.ttf", font, 500, "glyphs"),
    ("masks.zip", masks, 200, "images"),
]


def row(folder: Path, name: str, write, usual: int, unit: str) -> list[str]:
    small, *paths = (folder / f"{size}{name}" for size in "sml")
    for path, size in zip((small, *paths), (usual // 50, usual, 10 * usual), strict=True):
        write(path, size)
    split = "objects" if unit == "objects" else "none"
    outputs = (subprocess.check_output([sys.executable, "-c", _PROBE, small, path, split]) for path in paths)
    costs = (map(float, output.split()) for output in outputs)
    return [name, f"{usual:,} {unit}", *(f"{time:.2f} s, {memory:.0f} MB" for time, memory in costs)]


if __name__ == "__main__":
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        print_table(["file", "size", "cost", "cost at ten times the size"], (row(Path(scratch), *c) for c in CASES))
