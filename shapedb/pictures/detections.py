"""The figure of `find`: pictures with the outlines of the stored shapes that were detected in them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from rich.cells import cell_len

from shapedb.database.result_context import ScenePreview
from shapedb.pictures import lettering
from shapedb.pictures.figures import NotebookFigure, caption
from shapedb.pictures.overlays import outlines_in_image
from shapedb.readers.images.scene import SceneImage
from shapedb.results import Found
from shapedb.shape import Shape

#: x, y, width and height.
Box = tuple[int, int, int, int]

# These are bright, and are drawn with a black edge, so that they show on any picture.
_COLOURS = ("#ffd60a", "#4cc9f0", "#ff7eb6", "#80ed99", "#ff9e42", "#c8a2ff")
_COLUMNS, _INCHES = 3, 7.0
# A photograph is drawn with at most this many pixels along a side.
_LONGEST_SIDE = 2000
# In points. The labels shrink from the first size toward the last until all of them have room.
_FONT_SIZES = (9, 7, 5.5, 4.5)


def detections_figure(
    pictures: Sequence[tuple[str, SceneImage | ScenePreview, Sequence[tuple[Found, Shape]]]],
) -> Figure:
    """A grid of pictures. Each comes with its name, and with its detections and their stored shapes."""
    columns = min(len(pictures), _COLUMNS)
    figure, width = NotebookFigure(), _INCHES / columns**0.5
    grid = figure.subplots(math.ceil(len(pictures) / columns), columns, squeeze=False)
    for axes in grid.flat:
        axes.set_axis_off()
    previews = [
        ScenePreview.of(each, _LONGEST_SIDE) if isinstance(each, SceneImage) else each for _, each, _ in pictures
    ]
    for axes, (name, _, finds), preview in zip(grid.flat, pictures, previews, strict=False):
        _draw(axes, preview, finds, width)
        caption(axes, name, f"{len(finds) or 'nothing'} found", width=round(14 * width))
    tallest = max(min(preview.box[3] / preview.box[2], 1.5) for preview in previews)
    lettering.arrange_grid(figure, grid, cell=(width, width * tallest), margins=(0.08, 0.08))
    return figure


def _draw(axes: Axes, preview: ScenePreview, finds: Sequence[tuple[Found, Shape]], inches: float) -> None:
    """Draw a picture `inches` wide, and its detections, in the source's pixel coordinates with y down."""
    left, top, width, height = preview.box
    axes.imshow(preview.pixels(), extent=(left - 0.5, left + width - 0.5, top + height - 0.5, top - 0.5))
    axes.set_autoscale_on(False)
    titles = [found.label or found.name for found, _ in finds]
    colours = [_COLOURS[sorted(set(titles)).index(title) % len(_COLOURS)] for title in titles]
    pixels_per_point = max(width, height / 1.5) / (72 * inches)
    for (found, shape), colour in zip(finds, colours, strict=True):
        line_width = float(np.clip(max(found.bbox[2:]) / pixels_per_point / 50, 0.5, 1.3))
        for ring in outlines_in_image(shape, found):
            closed, halo = np.append(ring, ring[0]), [withStroke(linewidth=2 * line_width, foreground="black")]
            axes.plot(closed.real, -closed.imag, color=colour, linewidth=line_width, path_effects=halo)

    labels = [
        [*lettering.wrap(title, 18, 2), f"{found.score:.2f}{'?' if found.warning else ''}"]
        for title, (found, _) in zip(titles, finds, strict=True)
    ]
    boxes, frame = [found.bbox for found, _ in finds], (left, top, width, height)
    for font_size in _FONT_SIZES:
        em = font_size * pixels_per_point
        sizes = [(0.7 * em * max(map(cell_len, lines)), 1.25 * em * len(lines)) for lines in labels]
        if None not in (centres := place_labels(boxes, sizes, frame)):
            break
    for lines, centre, colour in zip(labels, centres, colours, strict=True):
        if centre is not None:
            text, halo = "\n".join(lines), [withStroke(linewidth=font_size / 4, foreground="black")]
            style: dict[str, Any] = {
                "color": colour,
                "fontsize": font_size,
                "ha": "center",
                "va": "center",
                "path_effects": halo,
            }
            axes.text(centre[0], centre[1], text, **style, **lettering.font_keywords(text))


def place_labels(
    boxes: Sequence[Box], sizes: Sequence[tuple[float, float]], frame: Box
) -> list[tuple[float, float] | None]:
    """The centre of each box's label, so that the labels stay in the frame and none overlaps another.

    A label goes on its box if it fits there, since beside it may be another object. Otherwise it goes above, below or
    beside the box. It is None where all of those are taken.
    """
    centres: list[tuple[float, float] | None] = []
    taken = np.empty((0, 4))
    for (left, top, width, height), size in zip(boxes, np.reshape(sizes, (-1, 2)), strict=True):
        on, beside = [(0, 0), (0, -0.5), (0, 0.5)], [(0, -1), (0, 1), (1, 0), (-1, 0)]
        steps = np.array(on + beside if (size < (width, height)).all() else beside + on)
        options = np.array([left + width / 2, top + height / 2]) + steps * np.add(size, (width, height)) / 2
        options = options.clip(frame[:2] + size / 2, np.add(frame[:2], frame[2:]) - size / 2)
        is_free = (np.abs(options[:, None] - taken[:, :2]) >= (size + taken[:, 2:]) / 2).any(axis=2).all(axis=1)
        centres.append(tuple(options[is_free][0]) if is_free.any() else None)
        if is_free.any():
            taken = np.vstack([taken, [*options[is_free][0], *size]])
    return centres
