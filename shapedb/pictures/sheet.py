"""What `show` draws: a file's shapes one by one, or a folder's contact sheet with the most doubtful first."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from shapedb import standalone
from shapedb.config import Config, ReadOptions
from shapedb.pictures import lettering
from shapedb.pictures.figures import ACCENT, caption, draw, reading_figure
from shapedb.pictures.sources import image_of, source_pictures
from shapedb.readers.images.foreground import Bytes
from shapedb.shape import Shape, coordinates
from shapedb.support.doubts import kind_of

Found = Sequence[tuple[Path, Shape]]

_ROWS_OF_A_FILE, _MOST_ROWS, _CELLS_OF_A_FOLDER, _COLUMNS = 8, 100, 48, 8
_THUMBNAIL = 400
# Seen on black, on white and on most colours.
_OUTLINE = "#ff2d95"


def figure_of(path: Path, found: Found, config: Config, options: ReadOptions, limit: int | None) -> tuple[Figure, int]:
    """The figure for a file or a folder, and how many shapes are in it."""
    if path.is_dir():
        chosen = by_doubt(found)[: limit or _CELLS_OF_A_FOLDER]
        return contact_sheet(chosen, options), len(chosen)
    first = found[: min(limit or _ROWS_OF_A_FILE, _MOST_ROWS)]
    shown = [(shape, standalone.normalize(shape, config)) for _, shape in first]
    return reading_figure(source_pictures(first, options), [shape for _, shape in found], shown), len(first)


def by_doubt(found: Found) -> list[tuple[Path, Shape]]:
    """The most warnings first; then the rarest, since one that all have tells little; then the oddest outlines."""
    counts = Counter(kind_of(warning) for _, shape in found for warning in shape.warnings)
    ragged = np.log([_raggedness(shape) for _, shape in found])
    unusual = np.abs(ragged - np.median(ragged))
    many = np.array([len(shape.warnings) for _, shape in found])
    warned = [sum(1 / counts[kind_of(warning)] for warning in shape.warnings) for _, shape in found]
    return [found[place] for place in np.lexsort((-unusual, np.negative(warned), -many))]


def _raggedness(shape: Shape) -> float:
    """The length of its outlines over its spread."""
    length = sum(np.abs(ring - np.roll(ring, 1)).sum() for ring in shape.outlines)
    return float(length / np.std(shape.points)) or 1.0


def contact_sheet(found: Found, options: ReadOptions) -> Figure:
    columns = min(_COLUMNS, len(found))
    rows = -(-len(found) // columns)
    figure = Figure()
    grid = figure.subplots(rows, columns, squeeze=False)
    for unused in grid.flat[len(found) :]:
        unused.set_axis_off()
    for axes, (file, shape) in zip(grid.flat, found, strict=False):
        axes.set(xticks=[], yticks=[], facecolor="#c8c8c8")
        picture = image_of(file, shape, options)
        if picture is None:
            draw(axes, shape)
            axes.set_facecolor("white")
        else:
            _outline_over(axes, picture, shape)
        caption(axes, shape.name, width=28)
        causes = "; ".join(warning.partition(";")[0] for warning in shape.warnings)
        note = "\n".join(lettering.fitted(causes, 32, most_lines=4))
        axes.set_xlabel(note, fontsize=7, color=ACCENT, **lettering.style_of(note))
    lettering.lay_out(figure, grid, cell=(2.0, 2.35), margins=(0.08, 0.65))  # The warnings go below.
    return figure


def _outline_over(axes: Axes, picture: Bytes, shape: Shape) -> None:
    aspect = shape.metadata.get("pixel_aspect", 1)
    rows, columns = picture.shape[:2]
    left, top, right, bottom = 0, 0, columns, rows
    if "bbox" in shape.metadata:  # One object of many is shown from near by.
        x, y, width, height = shape.metadata["bbox"]
        margin = max(width, height) // 3 + 2
        left, top = max(x - margin, 0), max(y - margin, 0)
        right, bottom = min(x + width + margin, columns), min(y + height + margin, rows)
    view = picture[top:bottom, left:right]
    if (ratio := _THUMBNAIL / max(view.shape[:2])) < 1:
        size = [max(round(side * ratio), 1) for side in view.shape[1::-1]]
        view = np.asarray(cv2.resize(view, size, interpolation=cv2.INTER_AREA))
    extent = (left - 0.5, right - 0.5, (0.5 - bottom) * aspect, (0.5 - top) * aspect)
    axes.imshow(view, cmap="gray", extent=extent)
    if shape.loose:
        draw(axes, shape, fill="none", line=_OUTLINE)
    else:
        rings = [coordinates(np.append(ring, ring[0])) for ring in shape.outlines]
        axes.add_collection(LineCollection(rings, colors=_OUTLINE, linewidths=0.9))
    axes.set(xlim=extent[:2], ylim=extent[2:])
