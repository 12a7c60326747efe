"""Painting an SVG with resvg, and deciding which of the paint is the shape."""

from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import cv2
import numpy as np
import resvg_py
from numpy.typing import NDArray

from shapedb.readers.base import parsing
from shapedb.readers.drawings.svg_marks import WHITE
from shapedb.readers.images import raster

_Mask = NDArray[np.bool_]
_SIZE = 1024
_CONTRAST = 32  # Colours that differ by less in every channel are one.
_MOST_COLOURS = 8
_SQUARE = np.ones((3, 3), np.uint8)
# Paint that takes more of what it lies on is a filling within a border, and not a figure.
_LARGEST_FIGURE = 0.6
_LARGEST_HOLES = 0.3  # of a plate, all together
_ON_ANOTHER = "A figure of one colour on another was read as a hole in it; --keep all reads all paint as one."


class Painting(NamedTuple):
    pixels: NDArray[np.uint8]
    #: The top left pixel's centre, with y up, and a pixel's size, in user units.
    origin: complex
    unit: float


def painted(root: Element, corner: complex | None, size: complex) -> Painting | None:
    """What lies in a view; None if that is blank."""
    pixels = _paint(root, corner, size)
    if not pixels[..., 3].any():
        return None
    if corner is None:
        return Painting(pixels, 0, 1)
    left, top, width, height = cv2.boundingRect(np.ascontiguousarray(pixels[..., 3]))
    unit = max(size.real, size.imag) / _SIZE
    if max(width, height) < _SIZE / 2:  # A small figure on a large page: look closer.
        corner, size = corner + unit * complex(left - 2, top - 2), unit * complex(width + 4, height + 4)
        pixels, unit = _paint(root, corner, size), max(size.real, size.imag) / _SIZE
    return Painting(pixels, (corner + unit * (0.5 + 0.5j)).conjugate(), unit)


def _paint(root: Element, corner: complex | None, size: complex) -> NDArray[np.uint8]:
    if corner is not None:
        zoom = _SIZE / max(size.real, size.imag)
        root.set("viewBox", f"{corner.real} {corner.imag} {size.real} {size.imag}")
        root.set("width", str(max(size.real * zoom, 1)))
        root.set("height", str(max(size.imag * zoom, 1)))
        root.set("preserveAspectRatio", "xMinYMin meet")
    with parsing("as SVG"):
        text = ElementTree.tostring(root, encoding="unicode")
        picture = resvg_py.svg_to_bytes(text, width=_SIZE, height=_SIZE, dpi=96, skip_system_fonts=True)
    return np.asarray(next(raster.pages(bytes(picture)))[1])


def ink(pixels: NDArray[np.uint8], *, guess: bool) -> tuple[_Mask | None, list[str]]:
    """The paint, whatever its colour; but white among other colours is paper, or a hole. And the warnings.

    There is no mask where the page has a painted background, which is for the image reader to remove.
    With `guess`, it may be a plate instead, and one colour on another is a hole.
    """
    alpha = pixels[..., 3]
    white = pixels[..., :3].min(axis=2) > WHITE
    solid = alpha > alpha.max() // 2
    coloured = solid & ~white
    if solid.mean() > 0.98 and np.ptp(pixels[solid][:, :3], axis=0).max() > _CONTRAST:
        on_paper = np.concatenate([white[1], white[-2], white[:, 1], white[:, -2]]).mean() > 0.5
        if guess and on_paper and (figures := _figures_on(coloured, pixels)).any():
            return coloured ^ figures, [_ON_ANOTHER]
        if not guess or on_paper or not white.any():
            return None, []
        if _are_holes(solid & white):
            return coloured, [
                "The paint that fills the page was read as a plate; --polarity light reads what is white."
            ]
        return None, ["The paint that fills the page was read as a background; --polarity dark reads it as a plate."]
    if alpha.max() < 250 and solid.mean() < 0.02:  # Hairlines cover only part of a pixel.
        return alpha > 0, []
    if not coloured.any():
        return solid, []
    if guess and (figures := _figures_on(coloured, pixels)).any():
        return coloured ^ figures, [_ON_ANOTHER]
    return coloured, []


def _are_holes(white: _Mask) -> bool:
    """Whether there are several white patches, small and convex, as drilled holes and slots are."""
    edges = cv2.findContours(white.astype(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]
    convex = all(cv2.contourArea(edge) >= 0.9 * cv2.contourArea(cv2.convexHull(edge)) for edge in edges)
    return len(edges) > 1 and convex and bool(white.mean() < _LARGEST_HOLES)


def _figures_on(paint: _Mask, pixels: NDArray[np.uint8]) -> _Mask:
    """The paint that lies within paint of another colour; what lies within that in turn is not among it."""
    figures = np.zeros_like(paint)
    colours = _flat_colours(pixels[::4, ::4][paint[::4, ::4]][:, :3])
    if len(colours) < 2:
        return figures
    rgb = pixels[..., :3].astype(np.int16)
    nearest = np.argmin([np.abs(rgb - colour).sum(axis=2, dtype=np.int16) for colour in colours], axis=0)
    for _ in range(_MOST_COLOURS):
        # Four pixels deep, past the blend of colours along an edge.
        rim = paint & ~cv2.erode(paint.astype(np.uint8), _SQUARE, iterations=4, borderValue=(0,)).astype(bool)
        inner = np.zeros(paint.shape, np.uint8)
        for place in range(len(colours)):
            patch = paint & (nearest == place)
            patches = cv2.connectedComponents(patch.astype(np.uint8))[1]
            inner |= patch & ~np.isin(patches, np.unique(patches[rim]))
        count, bodies = cv2.connectedComponents(paint.astype(np.uint8))
        bodies = np.asarray(bodies, np.int32)
        opened = cv2.morphologyEx(inner, cv2.MORPH_OPEN, _SQUARE).astype(bool)
        taken, whole = (np.bincount(bodies[mask], minlength=count) for mask in (opened, paint))
        paint = opened & (taken < _LARGEST_FIGURE * whole)[bodies]
        if not paint.any():
            break
        figures ^= paint
    return figures


def _flat_colours(samples: NDArray[np.uint8]) -> list[Any]:
    """The distinct colours of flat paint; none where much of it is shaded, or there are many."""
    packed, counts = np.unique(samples @ np.array([1 << 16, 1 << 8, 1]), return_counts=True)
    common = counts > max(0.001 * len(samples), 8)
    colours: list[Any] = []
    for value in packed[common][np.argsort(-counts[common])]:
        colour = np.array([value >> 16, value >> 8 & 255, value & 255], np.int16)
        if all(np.abs(colour - other).max() > _CONTRAST for other in colours):
            colours.append(colour)
    flat = counts[common].sum() > 0.9 * len(samples) and common.sum() <= 2 * _MOST_COLOURS
    return colours if flat and len(colours) <= _MOST_COLOURS else []
