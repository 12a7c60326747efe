"""Draws the pictures in docs/pictures. Give some of their names, such as `find`, to draw only those.

Every outline, distance and score in them is shapedb's own answer. The inputs are generated here, or are photographs
that scikit-image ships: `gravel` and `chelsea` (CC0) and `coins` (no known copyright restrictions).
"""

import io
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import cv2
import ezdxf
import numpy as np
from damage import damaged
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from photographs import LENGTH, length_of, photograph
from PIL import Image
from scenes import background
from skimage import data

import shapedb
from shapedb import Shape, ShapeDB
from shapedb.geometry.grids import rasterize
from shapedb.pictures.centring import centred
from shapedb.pictures.figures import BLUE, ORANGE, draw, results_figure
from shapedb.pictures.overlays import outlines_in_image, overlay
from shapedb.pictures.samples import KINDS, sample, warped

FOLDER = Path(__file__).parents[1] / "docs/pictures"
PALE_ORANGE, PINK = "#f6cdb9", "#ff2d95"
COLOURS = ("#ffd60a", "#4cc9f0", "#ff7eb6", "#80ed99", "#ff9e42", "#c8a2ff")


def panels(rows: int, columns: int, width: float, height: float) -> tuple[Figure, np.ndarray]:
    """A figure of this many inches, and its grid of axes, which have no ticks or frames."""
    figure = Figure(figsize=(width, height), layout="constrained")
    figure.get_layout_engine().set(h_pad=0.08)
    grid = figure.subplots(rows, columns, squeeze=False)
    for axes in grid.flat:
        axes.set_axis_off()
    return figure, grid


def title(axes: Axes, text: str) -> None:
    axes.set_title(text, fontsize=10)


def outline(axes: Axes, rings: tuple | list, colour: str = PINK) -> None:
    """Draw outlines over a picture. Their y runs up, and the picture's runs down."""
    for ring in rings:
        closed = np.append(ring, ring[0])
        axes.plot(closed.real, -closed.imag, color=colour, linewidth=1.4, scalex=False, scaley=False)


def square_limits(axes: Axes, *shapes: Shape) -> None:
    points = np.concatenate([shape.points for shape in shapes])
    x, y = (points.real.min() + points.real.max()) / 2, (points.imag.min() + points.imag.max()) / 2
    half = 0.56 * max(np.ptp(points.real), np.ptp(points.imag))
    axes.set(xlim=(x - half, x + half), ylim=(y - half, y + half))


def example(kind: str, seed: int = 0) -> Shape:
    return sample(kind, np.random.default_rng(seed))


def posed(shape: Shape, scale: float, degrees: float, centre: complex = 0) -> Shape:
    return shape.mapped(lambda points: points * scale * np.exp(1j * np.radians(degrees)) + centre)


@contextmanager
def database(each: int = 10) -> Iterator[ShapeDB]:
    """A temporary database with this many samples of every kind."""
    rng = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as folder, ShapeDB(Path(folder, "samples.db")) as db:
        db.add_many(sample(kind, rng) for kind in KINDS for _ in range(each))
        yield db


def paint(picture: np.ndarray, shape: Shape, colour: tuple[int, int, int]) -> None:
    """Lay a shaded object and its shadow on a square picture of floats. The shape's points are column + i row."""
    mask = rasterize(list(shape.outlines), len(picture)) > 0
    picture *= 1 - 0.35 * cv2.GaussianBlur(np.roll(mask, (7, 5), (0, 1)).astype(float), (0, 0), 5)[..., None]
    shading = np.linspace(1.15, 0.85, len(picture))[:, None, None] * np.ones_like(picture)
    picture[mask] = (shading * colour)[mask]


def photographed(picture: np.ndarray) -> np.ndarray:
    noise = np.random.default_rng(0).normal(0, 2, picture.shape)
    return (cv2.GaussianBlur(picture, (0, 0), 0.9) + noise).clip(0, 255).astype(np.uint8)


def hits() -> Figure:
    with database() as db:
        queries = [example(kind, 2).renamed("a new shape") for kind in ("oak", "key")]
        return results_figure([(query, [(hit, db.get(hit.id)) for hit in db.search(query, k=4)]) for query in queries])


def normalization() -> Figure:
    figure, (sources, results) = panels(2, 4, 8.4, 4.5)
    fish, corners = example("fish"), np.arange(10)
    star = Shape(outlines=[np.where(corners % 2, 0.45, 1) * np.exp(2j * np.pi * corners / 10)])
    cases = {
        "a fish": posed(fish, 1, 0),
        "smaller, rotated by 70°": posed(fish, 0.55, 70, 0.7 + 0.6j),
        "larger, rotated by 150°": posed(fish, 1.2, 150, 0.2 + 0.1j),
        "a regular star": posed(star, 1.3, 10, -0.3),
    }
    for source, result, (name, shape) in zip(sources, results, cases.items(), strict=True):
        upright = shapedb.normalize(shape)
        centre = np.array([upright.x, upright.y])
        tip = centre + 1.5 * upright.scale * np.array([np.cos(a := np.radians(upright.angle)), np.sin(a)])
        for axes, drawn, start, end in ((source, shape, centre, tip), (result, upright.shape, (0, 0), (1.5, 0))):
            draw(axes, drawn)
            axes.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": ORANGE, "shrinkA": 0, "lw": 1.5})
            axes.set(xlim=(-2.1, 2.1), ylim=(-2.1, 2.1))
        circle = np.exp(1j * np.linspace(0, 2 * np.pi, 100))
        result.plot(circle.real, circle.imag, ":", color="grey")
        title(source, f"{name}\nangle {upright.angle:.0f}°, fold {upright.fold}")
        title(result, "normalized")
    return figure


def methods() -> Figure:
    figure, (queries, matches) = panels(2, 4, 8.4, 4.6)
    rng = np.random.default_rng(4)
    cloud = Shape(rng.normal(size=(25, 2)) * (1, 0.6))
    wing = Shape([(0, 0), (1.2, 0.7), (2.8, 0.9), (4, 0.3), (3.4, -0.5), (1.8, -0.7), (2.1, 0.1)])
    cases = [
        ("pm", "a copy of a point set", cloud, posed(cloud, 2, 100)),
        ("refined", "another of its kind", example("fish", 1), example("fish", 3)),
        ("partial", "the whole of a fragment", damaged(example("oak"), "cut", 0.5, rng), example("oak")),
        ("procrustes", "the same landmarks", wing, warped(wing, rng, 0.08)),
    ]
    for above, below, (method, caption, query, stored) in zip(queries, matches, cases, strict=True):
        with tempfile.TemporaryDirectory() as folder, ShapeDB(Path(folder, "one.db")) as db:
            db.add(stored)
            [hit] = db.search(query, method=method)
        if hit.coverage is None:
            query, aligned = centred(query), centred(stored, hit)
        else:
            aligned = overlay(query, stored, hit)[0]
        draw(above, query, fill=PALE_ORANGE, line=ORANGE)
        if query.loose:
            below.scatter(aligned.points.real, aligned.points.imag, s=60, facecolors="none", edgecolors=BLUE)
        else:
            draw(below, aligned)
        draw(below, query, fill="none", line=ORANGE)
        for axes in (above, below):
            square_limits(axes, query, aligned)
            for number, point in enumerate(query.points if method == "procrustes" else [], 1):
                axes.annotate(str(number), (point.real, point.imag), (4, 6), textcoords="offset points", fontsize=8)
        title(above, f"--method {method}\nthe query")
        title(below, f"matches\n{caption}")
    return figure


def segmentation() -> Figure:
    figure, grid = panels(2, 3, 7.2, 5.2)
    table = 0.35 * background("gravel") + (150, 130, 100)
    paint(table, posed(example("oak", 3), 150, 0, 320 + 320j), (70, 120, 50))
    table[580:605, 60:330] = 245
    table[580:592, 70:330:15] = table[580:592, 71:330:15] = 30
    for row, picture in zip(grid, (photographed(table), data.chelsea()[:, 75:375]), strict=True):
        [shape] = shapedb.read(picture)
        row[0].imshow(picture)
        row[1].imshow(rasterize([ring.conj() for ring in shape.outlines], len(picture)), cmap="gray")
        row[2].imshow(picture)
        outline(row[2], shape.outlines)
        for axes, text in zip(
            row, ("photograph", "mask", f"outline, confidence {shape.mask_confidence:.2f}"), strict=True
        ):
            title(axes, text)
    return figure


def split() -> Figure:
    figure, [row] = panels(1, 3, 8.4, 2.6)
    seeds = np.full((300, 380), 255, np.uint8)
    for x, y, radius in ((75, 80, 45), (155, 95, 42), (300, 70, 38), (90, 225, 40), (230, 215, 46), (310, 230, 41)):
        cv2.circle(seeds, (x, y), radius, 60, -1)
    cases = ((data.coins(), "objects"), (seeds, "objects"), (seeds, "touching"))
    for axes, (picture, option) in zip(row, cases, strict=True):
        shapes = shapedb.read(picture, split=option)
        axes.imshow(picture, cmap="gray", vmin=0, vmax=255)
        for number, shape in enumerate(shapes):
            colour, middle = COLOURS[number % len(COLOURS)], shape.points.mean()
            outline(axes, shape.outlines, colour)
            if picture is seeds:
                axes.text(middle.real, -middle.imag, str(number + 1), color=colour, ha="center", va="center")
        title(axes, f"--split {option}: {len(shapes)} shapes")
    return figure


def sheet() -> Figure:
    figure, [(left, right)] = panels(1, 2, 7.2, 3)
    picture = photograph(np.random.default_rng(2), 28)
    [shape] = shapedb.read(picture, sheet="a4")
    left.imshow(picture)
    title(left, "a bracket on A4 paper, at a slant")
    draw(right, shape)
    title(right, f"--sheet a4: {length_of(shape):.1f} mm from tip to tip\n(the true length is {LENGTH:.1f} mm)")
    return figure


def partial() -> Figure:
    with database() as db:
        wholes = [db.get(next(db.records(label=kind)).id) for kind in ("oak", "fish")]
        rng = np.random.default_rng(3)
        queries = [
            damaged(whole, damage, 0.3, rng).renamed(name)
            for whole, damage, name in zip(wholes, ("cut", "covered"), ("a torn leaf", "a covered fish"), strict=True)
        ]
        return results_figure(
            [(query, [(hit, db.get(hit.id)) for hit in db.search(query, k=3, method="partial")]) for query in queries]
        )


def find() -> Figure:
    figure, [(left, right)] = panels(1, 2, 7.2, 3.8)
    places = {
        "wrench": (105, -45, 220 + 130j, (200, 205, 215)),
        "key": (85, 100, 100 + 170j, (215, 170, 50)),
        "gear": (80, 0, 520 + 170j, (60, 80, 130)),
        "star": (85, 0, 190 + 480j, (170, 50, 45)),
        "fish": (85, 40, 480 + 460j, (40, 120, 110)),
    }
    with database(each=1) as db:
        picture = 0.6 * background("gravel") + (50, 40, 25)
        for kind, (scale, degrees, centre, colour) in places.items():
            paint(picture, posed(db.get(next(db.records(label=kind)).id), scale, degrees, centre), colour)
        picture = photographed(picture)
        for axes in (left, right):
            axes.imshow(picture)
        finds = db.find(picture)
        for found, colour in zip(finds, COLOURS, strict=False):
            outline(right, outlines_in_image(db.get(found.id), found), colour)
            box = {"facecolor": "black", "edgecolor": "none", "pad": 2}
            x, y, width, height = found.bbox
            text = f"{found.label} {found.score:.2f}"
            right.text(x + width / 2, y + height + 12, text, color=colour, fontsize=9, bbox=box, ha="center", va="top")
    title(left, "the photograph")
    title(right, f"{len(finds)} stored shapes found")
    return figure


def drawing() -> Figure:
    figure, [(drawn, whole, parts)] = panels(1, 3, 9, 2.5)
    document = ezdxf.new(units=ezdxf.units.MM)
    circle = np.column_stack([np.cos(angles := np.linspace(0, 2 * np.pi, 60)), np.sin(angles)])
    lines = [
        ("0", [(0, 0), (297, 0), (297, 210), (0, 210), (0, 0)]),
        ("0", [(187, 0), (187, 36), (297, 36)]),
        ("0", [(187, 18), (297, 18)]),
        ("0", [(30, 60), (150, 60), (150, 95), (70, 95), (70, 180), (30, 180), (30, 60)]),
        ("0", (50, 160) + 9 * circle),
        ("0", (130, 77) + 9 * circle),
        ("BEND", [(30, 120), (70, 120)]),
        ("0", (220, 135) + 48 * circle),
        ("0", (220, 135) + 22 * circle),
    ]
    for layer, points in lines:
        document.modelspace().add_lwpolyline(np.asarray(points).tolist(), dxfattribs={"layer": layer})
        drawn.plot(*np.transpose(points), "--" if layer == "BEND" else "-", color="black", linewidth=0.9)
    drawn.text(193, 23, "title block", fontsize=7)
    drawn.text(74, 117, "bend line", fontsize=7)
    with tempfile.TemporaryDirectory() as folder:
        document.saveas(path := Path(folder, "sheet.dxf"))
        [together], separate = shapedb.read(path), shapedb.read(path, split="objects")
    draw(whole, together)
    for shape, (fill, line) in zip(separate, ((PALE_ORANGE, ORANGE), ("#cfe5bd", "#4a7930")), strict=True):
        draw(parts, shape, fill=fill, line=line)
    texts = ("the drawing", "by default: 1 shape", f"--split objects: {len(separate)} shapes")
    for axes, text in zip((drawn, whole, parts), texts, strict=True):
        axes.set(xlim=(-3, 300), ylim=(-3, 213), aspect="equal")
        title(axes, text)
    return figure


def save(figure: Figure, path: Path) -> None:
    """Write a PNG with a palette, which is a third of the size of one in full colour."""
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=100)
    Image.open(buffer).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(path, optimize=True)


PICTURES: dict[str, Callable[[], Figure]] = {
    make.__name__: make for make in (hits, normalization, methods, segmentation, split, sheet, partial, find, drawing)
}

if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name in sys.argv[1:] or PICTURES:
        save(PICTURES[name](), FOLDER / f"{name}.png")
        print(f"wrote {FOLDER / name}.png", flush=True)
