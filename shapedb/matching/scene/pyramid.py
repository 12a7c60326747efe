"""A picture's edges at every octave, and the curves in it that are worth searching for shapes."""

from collections.abc import Iterable
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from shapedb.matching.scene.curves import Curve, chains, saliencies
from shapedb.matching.scene.edges import Edges, Gradient
from shapedb.matching.scene.regions import regions
from shapedb.shape import Complex, Integers

# The Gaussian smoothing of each level, and the shortest side of the last level, in pixels.
_SMOOTHING, _SHORTEST_SIDE = 1.2, 48
# A curve repeats a more salient one if this share of it runs along that one.
_REPEATED = 0.9
#: The maps that say where curves and outlines lie have one cell for this many pixels each way.
CELL = 2


class SceneCurve(NamedTuple):
    """A curve in the pixels of one level. Multiplying them by `2 ** level` gives the picture's own."""

    curve: Curve
    level: int
    saliency: float
    #: For each point, the flat index of its cell in a map of `map_shape`. None is on the map's border.
    cells: Integers


class Pyramid(NamedTuple):
    """The edges of a picture at full, half, quarter size and so on, and its curves, the most salient first."""

    levels: list[Edges]
    curves: list[SceneCurve]
    #: The brightness of each level.
    greys: list[NDArray[np.uint8]]

    @classmethod
    def of(cls, picture: NDArray[np.uint8], least_saliency: float) -> "Pyramid":
        """Analyse an RGB picture. Curves that are less salient than `least_saliency` are left out."""
        levels: list[Edges] = []
        curves: list[SceneCurve] = []
        greys, shape = [], map_shape(picture)
        while not levels or min(picture.shape[:2]) >= _SHORTEST_SIDE:
            gradient = Gradient.of(picture, _SMOOTHING)
            ridges = gradient.ridges()
            if ridges.any():
                found = [*chains(gradient, ridges), *regions(gradient)]
                curves += (
                    SceneCurve(curve, len(levels), saliency, _cells(curve.points * 2 ** len(levels), shape))
                    for curve, saliency in zip(found, saliencies(found, gradient), strict=True)
                    if saliency >= least_saliency
                )
            levels.append(Edges.of(gradient, ridges))
            greys.append(np.asarray(cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY), np.uint8))
            picture = np.asarray(cv2.pyrDown(picture), np.uint8)
        return cls(levels, _without_repeats(sorted(curves, key=lambda each: -each.saliency), shape), greys)


def map_shape(picture: NDArray[np.uint8]) -> tuple[int, int]:
    """The rows and columns of a map that covers a picture with cells of CELL pixels."""
    return picture.shape[0] // CELL + 1, picture.shape[1] // CELL + 1


def _cells(points: Complex, shape: tuple[int, int]) -> Integers:
    rows, columns = (
        np.minimum(np.maximum((along / CELL).astype(np.int64), 1), size - 2)
        for along, size in zip((-points.imag, points.real), shape, strict=True)
    )
    return np.asarray(rows * shape[1] + columns)


def _without_repeats(curves: Iterable[SceneCurve], shape: tuple[int, int]) -> list[SceneCurve]:
    """Drop each curve that runs along an earlier one.

    Every kind of curve, on every level, may find the same outline.
    """
    first_at, kept = np.zeros(shape[0] * shape[1], np.int32), []
    neighbours = np.array([-shape[1], -1, 0, 1, shape[1]])
    for each in curves:
        if np.bincount(first_at[each.cells])[1:].max(initial=0) < _REPEATED * len(each.cells):
            kept.append(each)
            around = np.add.outer(neighbours, each.cells)
            first_at[around[first_at[around] == 0]] = len(kept)
    return kept
