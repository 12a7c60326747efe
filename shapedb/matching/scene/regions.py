"""Closed curves in a picture: the borders of regions that grow from where it is calm."""

from collections.abc import Iterator
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from shapedb.matching.scene.curves import Curve
from shapedb.matching.scene.edges import Gradient
from shapedb.shape import Singles

# A zone is where the gradient stays under its floor times one of these.
_CALM, _UNEASY = 1.3, 3.5
# In pixels: the least areas of a zone and of a region.
_SMALLEST_ZONE, _SMALLEST_REGION = 80, 200
# How far a region's colour may be from its zone's, in levels; and how many zones are tried, the largest first.
_LIKENESS, _MOST_ZONES = (16, 32), 150
# A zone's shading is trusted once it is about this many pixels across.
_SHADING_REACH = 10


def basins(gradient: Gradient) -> Iterator[Curve]:
    """Regions that grow until they meet on the picture's edges."""
    picture = (gradient.colours + np.array([0, 128, 128], np.float32)).clip(0, 255).astype(np.uint8)
    # Each valley of a texture is a seed too, so that no region floods it.
    valleys = gradient.magnitude <= cv2.erode(gradient.magnitude, np.ones((3, 3), np.uint8))
    for limit in (_CALM, _UNEASY):
        seeds, zones = _zones(valleys | (gradient.magnitude < limit * gradient.floor))
        regions = np.maximum(cv2.watershed(picture, seeds), 0)
        boxes = ndimage.find_objects(regions, max(zones, default=1))
        for number in zones:
            if box := boxes[number - 1]:
                # The watershed's own line is left out of both sides, so half of it is given back.
                mask = cv2.dilate(np.pad(regions[box] == number, 1).view(np.uint8), np.ones((2, 2), np.uint8))
                for contour in _contours(mask):
                    yield _curve(contour, box[1].start - 1.5, box[0].start - 1.5)


def patches(gradient: Gradient) -> Iterator[Curve]:
    """Regions with the colour of a zone. Unlike basins, they follow parts that are too thin to be calm."""
    seeds, zones = _zones(gradient.magnitude < _CALM * gradient.floor)
    boxes = ndimage.find_objects(seeds)
    for number in zones[:_MOST_ZONES]:
        margin = max(side.stop - side.start for side in boxes[number - 1]) // 2 + 30
        box = tuple(slice(max(side.start - margin, 0), side.stop + margin) for side in boxes[number - 1])
        rows, columns = (places[::5] for places in np.nonzero(seeds[box] == number))
        unlike = _off_the_shading(gradient.colours[box], rows, columns)
        within = float(columns[len(rows) // 2]), float(rows[len(rows) // 2])
        for likeness in _LIKENESS:
            for contour in _contours((unlike < likeness).view(np.uint8)):
                if cv2.pointPolygonTest(contour, within, False) >= 0:
                    yield _curve(contour, box[1].start, box[0].start)


def _zones(calm: NDArray[np.bool_]) -> tuple[NDArray[Any], list[int]]:
    """The numbered components, and the numbers of those that are large enough, the largest first."""
    _, numbered, statistics, _ = cv2.connectedComponentsWithStats(calm.view(np.uint8), connectivity=4)
    areas = statistics[1:, cv2.CC_STAT_AREA]
    return numbered, (np.argsort(-areas, kind="stable")[: np.count_nonzero(areas >= _SMALLEST_ZONE)] + 1).tolist()


def _off_the_shading(colours: Singles, rows: NDArray[Any], columns: NDArray[Any]) -> Singles:
    """Each pixel's distance from the plane of colours that fits some of the pixels."""
    down, across = (
        np.arange(size, dtype=np.float32) - np.float32(places.mean())
        for size, places in zip(colours.shape, (rows, columns), strict=False)
    )
    terms = np.column_stack([np.ones(len(rows)), down[rows], across[columns]])
    normal = terms.T @ terms + np.diag([0, 1, 1]) * len(rows) * _SHADING_REACH**2 / 12
    level, by_row, by_column = np.linalg.solve(normal, terms.T @ colours[rows, columns]).astype(np.float32)
    gaps = colours - (level + down[:, None, None] * by_row) - across[:, None] * by_column
    return np.asarray(np.sqrt(np.einsum("ijk,ijk->ij", gaps, gaps)), np.float32)


def _contours(mask: NDArray[Any]) -> list[NDArray[Any]]:
    found = cv2.findContours(mask, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]
    return [contour for contour in found if cv2.contourArea(contour) >= _SMALLEST_REGION]


def _curve(contour: NDArray[Any], left: float, top: float) -> Curve:
    return Curve.through((contour[:, 0] + (left, top)) @ np.array([1, -1j]), closed=True)
