"""Matplotlib figures of a query beside its hits and of what was read from a file, and saving any figure."""

import io
import math
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path as Curve

from shapedb.errors import UsageError
from shapedb.geometry.nesting import nesting_signs
from shapedb.geometry.polygons import signed_area
from shapedb.pictures import lettering
from shapedb.pictures.centring import centred, half_extent
from shapedb.pictures.overlays import overlay
from shapedb.results import Hit
from shapedb.shape import Shape, coordinates
from shapedb.standalone import Upright
from shapedb.support.files import write_output
from shapedb.support.overwriting import SIGNATURE

BLUE, ORANGE, PALE_BLUE, GREEN = "#24587a", "#d9541e", "#b9d3e3", "#6a994e"
# For each supported format, the keywords of `savefig` that write shapedb's signature into the file.
_SIGNATURE_KEYWORDS: dict[str, dict[str, Any]] = {
    "png": {"metadata": {"Software": SIGNATURE}},
    "svg": {"metadata": {"Creator": SIGNATURE}},
    "pdf": {"metadata": {"Creator": SIGNATURE}},
    "jpg": {"pil_kwargs": {"comment": SIGNATURE}},
    "jpeg": {"pil_kwargs": {"comment": SIGNATURE}},
}
_COLUMNS = 11
#: A figure of hits has at most so many queries, and so many hits of each.
PLOTTED_QUERIES, PLOTTED_HITS = 12, 30


class NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return rendered(self)


def draw(axes: Axes, shape: Shape, *, fill: str = PALE_BLUE, line: str = BLUE) -> None:
    """Draw a shape in its own coordinates. Loose points are dots of the colour `line`, shaded by their weights."""
    axes.set_aspect("equal")
    if shape.loose:
        opacity = 1.0 if shape.weights is None else shape.weights / shape.weights.max()
        size = min(14.0, 4000 / len(shape.points) + 0.5) * (0.4 if fill == "none" else 1)
        axes.scatter(shape.points.real, shape.points.imag, s=size, c=line, alpha=opacity, linewidths=0, rasterized=True)
        return
    # Matplotlib fills by the nonzero winding rule, so holes must run the other way.
    rings = shape.outlines[:1024]
    signs = nesting_signs(np.concatenate(rings), np.cumsum([0, *map(len, rings)]))
    oriented = (ring if signed_area(ring) * sign > 0 else ring[::-1] for ring, sign in zip(rings, signs, strict=True))
    curves = (Curve(coordinates(np.append(ring, ring[0])), closed=True) for ring in oriented)
    axes.add_artist(PathPatch(Curve.make_compound_path(*curves), facecolor=fill, edgecolor=line, linewidth=0.9))
    low, high = (pick(coordinates(shape.points), axis=0) for pick in (np.min, np.max))
    margin = 0.02 * (high - low).max()
    axes.update_datalim([low - margin, high + margin])
    axes.autoscale_view()


def caption(axes: Axes, *lines: str, width: int = 22) -> None:
    """Set the title of an axes. Each of the `lines` is wrapped at the width of `width` average letters."""
    title = "\n".join(piece for line in lines for piece in lettering.wrap(line, width))
    axes.set_title(title, fontsize=lettering.FONT_SIZE, y=1, **lettering.font_keywords(title))


def results_figure(results: Sequence[tuple[Shape, Sequence[tuple[Hit, Shape]]]]) -> Figure:
    """A figure with each query followed by its hits. Each hit is aligned with the query, whose outline is over it.

    Args:
        results: For each of at least one query: the query, and its hits with their stored shapes.
    """
    columns = min(_COLUMNS, 1 + max(max(len(hits) for _, hits in results), 1))
    heights = [max(1, math.ceil(len(hits) / (columns - 1))) for _, hits in results]
    figure = NotebookFigure()
    grid = figure.subplots(sum(heights), columns, squeeze=False)
    for axes in grid.flat:
        axes.set_axis_off()
    for row, (query, hits) in zip(np.cumsum([0, *heights]), results, strict=False):
        target, wholes = centred(query), [centred(shape, hit) for hit, shape in hits if hit.coverage is None]
        limit = max(map(half_extent, [target, *wholes]))
        cells = [grid[row, 0], *grid[row:, 1:].ravel()[: len(hits)]]
        for axes in cells:
            axes.set(xlim=(-limit, limit), ylim=(-limit, limit))
        draw(cells[0], target, fill="#f6cdb9", line=ORANGE)
        caption(cells[0], query.name, f"query, {hits[0][0].method}" if hits else "no hits")
        for axes, (hit, shape) in zip(cells[1:], hits, strict=True):
            facts = [f"{hit.distance:.3g}" + (", mirrored" if hit.mirrored else "")]
            if hit.coverage is None:
                draw(axes, centred(shape, hit))
                draw(axes, target, fill="none", line=ORANGE)
            else:
                _draw_part(axes, query, shape, hit)
                facts.append(f"{hit.coverage:.0%} matched")
            caption(axes, hit.label or hit.name, *facts)
    lettering.arrange_grid(figure, grid, cell=(1.55, 1.5), margins=(0.05, 0.05))
    return figure


def _draw_part(axes: Axes, query: Shape, shape: Shape, hit: Hit) -> None:
    """Draw a partial hit under the query, with thick lines where the query's outline matched."""
    aligned, segments = overlay(query, shape, hit)
    draw(axes, aligned)
    draw(axes, query, fill="none", line=ORANGE)
    for segment in segments:
        axes.plot(segment.real, segment.imag, color=ORANGE, linewidth=3, solid_capstyle="round")
    both = coordinates(np.concatenate([aligned.points, query.points]))
    (x, y), side = (both.min(axis=0) + both.max(axis=0)) / 2, 0.54 * np.ptp(both, axis=0).max()
    axes.set(xlim=(x - side, x + side), ylim=(y - side, y + side))


def reading_figure(
    pictures: Sequence[Any], all_shapes: Sequence[Shape], shown: Sequence[tuple[Shape, Upright]]
) -> Figure:
    """A figure with a row for each shape: its source, the shape as it was extracted, and the normalized shape.

    Args:
        pictures: For each shown shape, the pixels that it was read from, or None.
        all_shapes: Every shape of the file. They are drawn as the source of a shape that has no picture.
        shown: The shapes that get a row, each with its normalized form.
    """
    figure = NotebookFigure()
    grid = figure.subplots(len(shown), 3, squeeze=False)
    for (source, extracted, normalized), picture, (shape, upright) in zip(grid, pictures, shown, strict=True):
        if picture is None:
            for other in all_shapes[:200]:
                draw(source, other, fill="none", line="#aaaaaa")
            draw(source, shape, fill="none", line="black")
        else:
            source.imshow(picture, cmap="gray")
            source.set_facecolor("#c8c8c8")
            if "bbox" in shape.metadata and ".svg#" not in shape.name.lower():  # An SVG's box is not in pixels.
                left, top, width, height = shape.metadata["bbox"]
                source.add_artist(Rectangle((left - 0.5, top - 0.5), width, height, fill=False, color=ORANGE))
        caption(source, shape.name, "source", width=44)
        draw(extracted, shape)
        count = f"{len(shape.outlines)} outline" + ("s" if len(shape.outlines) > 1 else "")
        caption(
            extracted,
            shape.label or "",
            f"extracted: {count if shape.outlines else f'{len(shape.points)} points'}",
            width=44,
        )
        draw(normalized, upright.shape)
        pose = f"angle {upright.angle:.1f}°, fold {upright.fold}, confidence {upright.confidence:.2f}"
        caption(normalized, "normalized", pose, width=48)
        limit = half_extent(upright.shape)
        normalized.set(xlim=(-limit, limit), ylim=(-limit, limit))
        for axes in (source, extracted, normalized):
            axes.tick_params(labelsize=7)
            axes.ticklabel_format(useOffset=False, scilimits=(-5, 9))  # An offset would be written where the title is.
            axes.locator_params(nbins=4)
    lettering.arrange_grid(figure, grid, cell=(3.7, 2.7), margins=(0.7, 0.3))
    return figure


def rendered(figure: Figure, kind: str = "png") -> bytes:
    """A figure encoded in the format `kind`, with shapedb's signature in it."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format=kind, dpi=110, **_SIGNATURE_KEYWORDS[kind])
    return buffer.getvalue()


def picture_format(path: str | os.PathLike[str]) -> str:
    """The format that a file's extension names, such as "png". Raises UsageError if it is not supported."""
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in _SIGNATURE_KEYWORDS:
        raise UsageError(f"{os.fspath(path)}: a picture's name ends in one of {', '.join(_SIGNATURE_KEYWORDS)}")
    return kind


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write a figure in the format of the path's extension. A failure leaves an existing file as it was."""
    with write_output(path) as draft:
        draft.write_bytes(rendered(figure, picture_format(path)))
