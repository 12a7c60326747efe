"""The CSV of a napari Shapes layer: a vertex a row, whose last two axes are its row and column."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from shapedb.errors import InputError
from shapedb.readers.base import Part, Reading
from shapedb.readers.decoding import wording
from shapedb.readers.tables.cells import to_numbers
from shapedb.readers.tables.names import words
from shapedb.readers.tables.points import y_up
from shapedb.shape import Complex, Shape

_CIRCLE = np.exp(2j * np.pi * np.arange(360) / 360)


def is_shapes_layer(header: Sequence[str]) -> bool:
    return {"index", "shape type", "axis 0", "axis 1"} <= set(map(words, header))


def parts(
    header: Sequence[str],
    columns: Sequence[Sequence[str]],
    lines: list[int],
    delimiter: str,
    reading: Reading,
    label: int | None,
) -> Iterator[Part]:
    named = dict(zip(map(words, header), columns, strict=True))
    *planes, down, across = (column for name, column in named.items() if name.startswith("axis "))
    x, y = to_numbers([*across, *down], lines * 2, delimiter).reshape(2, -1)
    points = y_up(x + 1j * y, reading, down=True)
    order = to_numbers(named["vertex index"], lines, delimiter) if "vertex index" in named else np.array(lines)
    shapes = defaultdict(list)
    for row in order.argsort(kind="stable").tolist():
        shapes[named["index"][row]].append(row)
    for key, rows in shapes.items():
        flat = all(len({plane[row] for row in rows}) == 1 for plane in planes)
        build = partial(_shape, named["shape type"][rows[0]].lower(), points[rows], flat)
        yield Part(wording(key) or "", build, None if label is None else wording(columns[label][rows[0]]))


def _shape(kind: str, points: Complex, flat: bool) -> Shape:
    if not flat:
        raise InputError("it does not lie in one plane of the image")
    if kind in ("line", "path", "polyline"):
        return Shape(strokes=[points])
    if kind == "ellipse" and len(points) == 4:  # The corners of its box, which may be turned.
        first, second = (points[1] - points[0]) / 2, (points[3] - points[0]) / 2
        return Shape(outlines=[points.mean() + first * _CIRCLE.real + second * _CIRCLE.imag])
    if kind not in ("polygon", "rectangle"):
        raise InputError(f"napari has no {kind[:40]!r} of {len(points)} vertices")
    return Shape(outlines=[points])
