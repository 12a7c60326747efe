"""Pictures, with the shapes that were found in them."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from shapedb.pictures import lettering
from shapedb.pictures.figures import caption
from shapedb.pictures.stretches import outlines_in_image
from shapedb.readers.images.scene import Scene
from shapedb.results import Found
from shapedb.shape import Shape

# Bright, and edged with black, to show on any picture.
_COLOURS = ("#ffd60a", "#4cc9f0", "#ff7eb6", "#80ed99", "#ff9e42", "#c8a2ff")
_COLUMNS, _INCHES = 3, 7.0


def finds_figure(pictures: Sequence[tuple[str, Scene, Sequence[tuple[Found, Shape]]]]) -> Figure:
    columns = min(len(pictures), _COLUMNS)
    figure, width = Figure(), _INCHES / columns**0.5
    grid = figure.subplots(-(-len(pictures) // columns), columns, squeeze=False)
    for axes in grid.flat:
        axes.set_axis_off()
    for axes, (name, scene, finds) in zip(grid.flat, pictures, strict=False):
        _draw(axes, scene, finds)
        caption(axes, name, f"{len(finds) or 'nothing'} found", width=round(14 * width))
    tallest = max(min(scene.pixels.shape[0] / scene.pixels.shape[1], 1.5) for _, scene, _ in pictures)
    lettering.lay_out(figure, grid, cell=(width, width * tallest), margins=(0.08, 0.08))
    return figure


def _draw(axes: Axes, scene: Scene, finds: Sequence[tuple[Found, Shape]]) -> None:
    height, width = scene.pixels.shape[:2]
    first, last = scene.in_source(-0.5 + 0.5j), scene.in_source(complex(width - 0.5, 0.5 - height))
    axes.imshow(scene.pixels, extent=(first.real, last.real, last.imag, first.imag))
    axes.set_autoscale_on(False)
    for number, (found, shape) in enumerate(finds):
        colour = _COLOURS[number % len(_COLOURS)]
        for ring in outlines_in_image(shape, found):
            closed = np.append(ring, ring[0])
            axes.plot(
                closed.real,
                closed.imag,
                color=colour,
                linewidth=1.3,
                path_effects=[withStroke(linewidth=2.6, foreground="black")],
            )
        left, top, across, down = found.bbox
        x, y = np.clip(left + across / 2, first.real, last.real), np.clip(-top - down / 2, last.imag, first.imag)
        # Near a side, the words run inwards.
        side = (
            "left"
            if x < first.real + (last.real - first.real) / 8
            else "right"
            if x > last.real - (last.real - first.real) / 8
            else "center"
        )
        words = "\n".join([*lettering.fitted(found.label or found.name, 18, 2), f"{found.score:.2f}"])
        axes.text(
            x, y, words, color=colour, fontsize=lettering.SIZE, ha=side, va="center",
            path_effects=[withStroke(linewidth=2.2, foreground="black")], **lettering.style_of(words),
        )  # fmt: skip
