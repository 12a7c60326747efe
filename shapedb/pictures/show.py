"""The figure of `show`: a file's shapes one by one, or a folder's contact sheet with the most doubtful first."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Unpack

import cv2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from shapedb import standalone
from shapedb.config import Config, ReadKeywords, ReadOptions
from shapedb.errors import InputError
from shapedb.pictures import lettering
from shapedb.pictures.figures import ORANGE, NotebookFigure, caption, draw, reading_figure
from shapedb.pictures.sources import image_of, source_pictures
from shapedb.readers import read_each
from shapedb.segmentation.masks import Box, Bytes
from shapedb.segmentation.prediction import full_box, with_margin
from shapedb.shape import Shape, coordinates
from shapedb.support.arguments import PathLike, as_paths, check_integer
from shapedb.support.warning_log import log_once_per_kind, log_warnings, warning_kind

#: Shapes, each with the file that it was read from.
ReadShapes = Sequence[tuple[Path, Shape]]
#: Refused files, each with its error.
RefusedFiles = Sequence[tuple[Path, InputError]]

# How many shapes of a file are drawn by default, and at most.
_ROWS_OF_A_FILE, _MOST_ROWS = 8, 100
# The default number of cells on a contact sheet, and its columns.
_CELLS_OF_A_FOLDER, _COLUMNS = 48, 8
# A picture is shrunk to at most this many pixels along its longer side.
_THUMBNAIL = 400
# This colour shows on black, on white and on most colours.
_OUTLINE = "#ff2d95"


def show(
    path: PathLike, config: Config | None = None, *, limit: int | None = None, **reading: Unpack[ReadKeywords]
) -> Figure:
    """Draw what is read from a file or a folder, as `shapedb show` does, to check the outlines before an ingest.

    Args:
        path: A file, whose shapes are each drawn beside their source; or a folder, whose pictures are drawn with their
            outlines, the most doubtful first.
        config: Settings, as for `ShapeDB`. Give `db.settings` to read as a database does.
        limit: The most shapes to draw. By default 8 of a file, or 48 of a folder.
        **reading: The reading options of docs/formats.md.

    Returns:
        A Matplotlib figure. Its `savefig` writes it to a file.

    Raises:
        InputError: There is nothing to draw.
    """
    [given], context = as_paths([path]), standalone.describer_for(config, reading).context
    most = None if limit is None else check_integer(1, limit, "limit")
    items, errors = read_each([given], context)
    found = [(file, item) for file, item in items if isinstance(item, Shape)]
    refused = [(file, item) for file, item in items if isinstance(item, InputError)]
    errors += (str(error) for _, error in refused)
    if not found and not (refused and given.is_dir()):
        raise InputError(errors[0])
    log_warnings(shape for _, shape in found)
    log_once_per_kind(errors)
    return figure_of(given, found, refused, config or {}, context.options, most)[0]


def figure_of(
    path: Path, found: ReadShapes, refused: RefusedFiles, config: Config, options: ReadOptions, limit: int | None
) -> tuple[Figure, int]:
    """Draw what was read from a file or a folder.

    Args:
        path: The file or the folder.
        found: The shapes that were read.
        refused: The files that were not. Only a folder's are drawn.
        config: The settings by which shapes are normalized.
        options: The reading options, by which the source pictures are decoded again.
        limit: The most shapes to draw, or None for the default.

    Returns:
        The figure, and how many shapes are in it.
    """
    if path.is_dir():
        cells = limit or _CELLS_OF_A_FOLDER
        # Refused files come first, but leave at least half of the sheet to shapes.
        refused = refused[: max(cells // 2, cells - len(found))]
        chosen = most_doubtful_first(found)[: cells - len(refused)] if found else []
        return contact_sheet(chosen, options, refused), len(chosen)
    first = found[: min(limit or _ROWS_OF_A_FILE, _MOST_ROWS)]
    shown = [(shape, standalone.normalize(shape, config)) for _, shape in first]
    return reading_figure(source_pictures(first, options), [shape for _, shape in found], shown), len(first)


def most_doubtful_first(found: ReadShapes) -> list[tuple[Path, Shape]]:
    """Sort shapes with the least confident mask first.

    Ties go to the most warnings, then to the rarest warnings, then to the most unusual raggedness.
    """
    counts = Counter(warning_kind(warning) for _, shape in found for warning in shape.warnings)
    confidence = [1.0 if shape.mask_confidence is None else shape.mask_confidence for _, shape in found]
    ragged = np.log([_raggedness(shape) for _, shape in found])
    unusual = np.abs(ragged - np.median(ragged))
    warning_counts = np.array([len(shape.warnings) for _, shape in found])
    rarities = [sum(1 / counts[warning_kind(warning)] for warning in shape.warnings) for _, shape in found]
    return [
        found[position]
        for position in np.lexsort((-unusual, np.negative(rarities), -warning_counts, np.array(confidence)))
    ]


def _raggedness(shape: Shape) -> float:
    """The length of a shape's outlines over the RMS radius of its vertices, or 1 for loose points."""
    length = sum(np.abs(ring - np.roll(ring, 1)).sum() for ring in shape.outlines)
    return float(length / np.std(shape.points)) or 1.0


def contact_sheet(found: ReadShapes, options: ReadOptions, refused: RefusedFiles = ()) -> Figure:
    """A grid with a cell for each refused file, and then one for each shape, outlined on its picture if it has one."""
    count = len(refused) + len(found)
    columns = min(_COLUMNS, count)
    figure = NotebookFigure()
    grid = figure.subplots(math.ceil(count / columns), columns, squeeze=False)
    for unused in grid.flat[count:]:
        unused.set_axis_off()
    for axes in grid.flat[:count]:
        axes.set(xticks=[], yticks=[], facecolor="#c8c8c8")
    for axes, (file, error) in zip(grid.flat, refused, strict=False):
        part, _, reason = str(error).removeprefix(str(file)).partition(": ")
        with suppress(InputError):  # It may have been refused because it cannot be decoded.
            if (picture := image_of(file, f"{file}{part}", ReadOptions())) is not None:
                _show(axes, picture, full_box(picture), 1)
        caption(axes, f"{file}{part}", width=28)
        _note(axes, [f"refused: {reason}"])
    for axes, (file, shape) in zip(grid.flat[len(refused) :], found, strict=False):
        picture = image_of(file, shape.name, options)
        if picture is None:
            draw(axes, shape)
            axes.set_facecolor("white")
        else:
            _outline_over(axes, picture, shape)
        caption(axes, shape.name, width=28)
        # A long note is shortened in its middle, so the confidence comes first.
        confidence = [] if shape.mask_confidence is None else [f"confidence {shape.mask_confidence:.2f}"]
        _note(axes, [*confidence, *(each.replace(f" ({''.join(confidence)})", "") for each in shape.warnings)])
    lettering.arrange_grid(figure, grid, cell=(2.0, 2.35), margins=(0.08, 0.65))  # The warnings go below.
    return figure


def _note(axes: Axes, sentences: Sequence[str]) -> None:
    """Write warnings below an axes, without the advice that follows a semicolon."""
    causes = "; ".join(sentence.partition(";")[0] for sentence in sentences)
    note = "\n".join(lettering.wrap(causes, 32, most_lines=4))
    axes.set_xlabel(note, fontsize=7, color=ORANGE, **lettering.font_keywords(note))


def _outline_over(axes: Axes, picture: Bytes, shape: Shape) -> None:
    """Draw a picture with the shape's outlines over it."""
    aspect, window = shape.metadata.get("pixel_aspect", 1), full_box(picture)
    if "bbox" in shape.metadata:  # One object of many is shown close up.
        x, y = shape.points.real, -shape.points.imag / aspect
        box = np.s_[int(y.min()) - 1 : int(y.max()) + 3, int(x.min()) - 1 : int(x.max()) + 3]
        window = with_margin(box, 1 / 3, picture)
    extent = _show(axes, picture, window if picture[window].size else full_box(picture), aspect)
    if shape.loose:
        draw(axes, shape, fill="none", line=_OUTLINE)
    else:
        rings = [coordinates(np.append(ring, ring[0])) for ring in shape.outlines]
        axes.add_collection(LineCollection(rings, colors=_OUTLINE, linewidths=0.9))
    axes.set(xlim=extent[:2], ylim=extent[2:])


def _show(axes: Axes, picture: Bytes, window: Box, aspect: float) -> tuple[float, float, float, float]:
    """Draw a window of a picture in a shape's coordinates, and return its left, right, bottom and top."""
    view, (rows, columns) = picture[window], window
    if (ratio := _THUMBNAIL / max(view.shape[:2])) < 1:
        size = [max(round(side * ratio), 1) for side in view.shape[1::-1]]
        view = np.asarray(cv2.resize(view, size, interpolation=cv2.INTER_AREA))
    extent = (columns.start - 0.5, columns.stop - 0.5, (0.5 - rows.stop) * aspect, (0.5 - rows.start) * aspect)
    axes.imshow(view, cmap="gray", extent=extent)
    return extent
