"""Shapes and poses that tests share."""

import numpy as np
from PIL import Image, ImageDraw

import shapedb
from shapedb import Shape

# An F with unequal arms: no symmetry of any kind, so a mirrored reading shows.
FLAG = np.array([0, 2, 2 + 4j, 5 + 4j, 5 + 6j, 2 + 6j, 2 + 8j, 7 + 8j, 7 + 10j, 10j]) * 20 + (30 + 30j)


def cloud(rng, count):
    return rng.normal(size=count) + 1j * rng.normal(size=count)


def polygon(sides, radius=1.0):
    return radius * np.exp(2j * np.pi * np.arange(sides) / sides)


def blob(rng, vertices=80):
    turn = np.linspace(0, 2 * np.pi, vertices, endpoint=False)
    waves = sum(rng.normal() / (k + 2) * np.cos(k * turn + rng.uniform(0, 7)) for k in range(2, 8))
    return np.exp(0.7 * waves + 1j * turn)


def posed(rng, points, angle=None):
    """The points shuffled, turned, scaled and moved."""
    angle = rng.uniform(-np.pi, np.pi) if angle is None else angle
    return rng.permutation(points) * rng.uniform(0.1, 50) * np.exp(1j * angle) + 100 * cloud(rng, 1)


def angle_error(angle, fold=1):
    return np.abs(np.angle(np.exp(1j * fold * np.asarray(angle)))) / fold


def xy(points):
    return np.column_stack([points.real, points.imag])


def mask(outline=FLAG, size=260):
    """A boolean image of a polygon given with y up."""
    image = Image.new("1", (size, size))
    ImageDraw.Draw(image).polygon([(z.real, size - z.imag) for z in outline], fill=1)
    return np.array(image)


def save_outline(path, outline):
    path.parent.mkdir(parents=True, exist_ok=True)
    centred = outline - outline.mean()
    Image.fromarray(mask(centred * 120 / np.abs(centred).max() + (130 + 130j))).save(path)
    return path


def save_scan(path, objects):
    """A sheet of outlines, each about its (column, row)."""
    image = Image.new("L", (420, 520))
    for (x, y), outline in objects.items():
        points = np.round(45 * outline / np.abs(outline).max())
        ImageDraw.Draw(image).polygon([(x + z.real, y - z.imag) for z in points], fill=255)
    path.parent.mkdir(parents=True, exist_ok=True)
    image.save(path)
    return path


def assert_is_flag(source, **reading):
    """The source must give FLAG as it stands: not turned, and not mirrored."""
    [shape] = shapedb.read(source, **reading)
    found = shapedb.compare(shape, Shape(outlines=[FLAG]), method="refined")
    assert (len(shape.outlines), found.mirrored) == (1, False)
    assert found.distance < 0.05 and abs(found.angle) < 1.5, found
