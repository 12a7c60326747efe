"""Closed curves in a picture: the borders of regions that are grown from its flat areas."""

from collections.abc import Iterator
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from shapedb.matching.scene.curves import Curve
from shapedb.matching.scene.edges import Gradient
from shapedb.matching.scene.printed_regions import BRIDGE, PrintedRegions
from shapedb.shape import Singles

# A seed is a connected area where the gradient stays under its noise floor times one of these.
_FLAT, _NEARLY_FLAT = 1.3, 3.5
# The least areas of a seed and of a region, in pixels.
_SMALLEST_SEED, _SMALLEST_REGION = 80, 200
# How far a region's colour may be from its seed's, in grey levels.
_COLOUR_TOLERANCES = (16, 32)
# A colour region whose seed is longer than this many pixels is left to a coarser level of the pyramid.
_LONGEST = 450
# Colours are counted in steps of this many levels. A region is rare if its colours each cover less than these shares.
_COLOUR_STEP, _RARE_SHARES = 16, (0.0136, 0.005)
# A seed's colour gradient is extrapolated only once the seed is about this many pixels across.
_SHADING_REACH = 10


def regions(gradient: Gradient) -> list[Curve]:
    """The borders of the regions of all three kinds."""
    bins = gradient.colour_bins(_COLOUR_STEP)
    return [*_watershed_regions(gradient), *_colour_regions(gradient, bins), *_rare_regions(bins)]


def _watershed_regions(gradient: Gradient) -> Iterator[Curve]:
    """The borders of the watershed regions of the large seeds."""
    picture = gradient.eight_bit()
    # Each local minimum of the gradient is a seed too, so that no region floods a texture.
    valleys = gradient.magnitude <= cv2.erode(gradient.magnitude, np.ones((3, 3), np.uint8))
    for limit in (_FLAT, _NEARLY_FLAT):
        seeds, numbers = _seed_regions(valleys | (gradient.magnitude < limit * gradient.floor))
        # Only the large seeds keep a number, since finding a box for every valley would be slow.
        renumbered = np.zeros(seeds.max() + 2, np.int32)
        renumbered[numbers] = np.arange(1, len(numbers) + 1)
        flooded = renumbered[np.asarray(cv2.watershed(picture, seeds), np.int32)]
        for number, box in enumerate(ndimage.find_objects(flooded), 1):
            if box:
                # The watershed's own line is left out of both sides, so half of it is given back.
                mask = cv2.dilate(np.pad(flooded[box] == number, 1).view(np.uint8), np.ones((2, 2), np.uint8))
                for contour in _contours(mask):
                    yield _curve(contour, box[1].start - 1.5, box[0].start - 1.5)


def _colour_regions(gradient: Gradient, bins: NDArray[np.int32]) -> Iterator[Curve]:
    """The borders of the regions that have a seed's colour, with and without their print. They follow thin parts."""
    seeds, numbers = _seed_regions(gradient.magnitude < _FLAT * gradient.floor)
    boxes, printed = ndimage.find_objects(seeds), PrintedRegions(bins)
    for number in numbers:
        if (length := max(side.stop - side.start for side in boxes[number - 1])) > _LONGEST:
            continue
        margin = length // 2 + 30
        box = tuple(slice(max(side.start - margin, 0), side.stop + margin) for side in boxes[number - 1])
        rows, columns = (positions[::5] for positions in np.nonzero(seeds[box] == number))
        residuals = _shading_residuals(gradient.colours[box], rows, columns)
        within = float(columns[len(rows) // 2]), float(rows[len(rows) // 2])
        for tolerance in _COLOUR_TOLERANCES:
            mask = (residuals < tolerance).view(np.uint8)
            yield from (_curve(contour, box[1].start, box[0].start) for contour in _around(within, mask))
        for contour in _around(within, cv2.morphologyEx(mask, cv2.MORPH_CLOSE, BRIDGE)):
            yield from (_curve(grown, 0, 0) for grown in printed.grow(contour, mask, (box[1].start, box[0].start)))


def _rare_regions(bins: NDArray[np.int32]) -> Iterator[Curve]:
    """The borders of the regions whose colours are rare in the picture. They hold an object together with its print."""
    shares = (np.bincount(bins.ravel()) / bins.size).astype(np.float32)
    rarity = cv2.GaussianBlur(-np.log(shares + np.float32(1e-3))[bins], (0, 0), 1.5)
    for share in _RARE_SHARES:
        yield from (_curve(contour, 0, 0) for contour in _contours((rarity > -np.log(share)).view(np.uint8)))


def _seed_regions(flat: NDArray[np.bool_]) -> tuple[NDArray[Any], list[int]]:
    """Label the connected components, and list the labels of the large ones, the largest first."""
    _, numbered, statistics, _ = cv2.connectedComponentsWithStats(flat.view(np.uint8), connectivity=4)
    areas = statistics[1:, cv2.CC_STAT_AREA]
    return numbered, (np.argsort(-areas, kind="stable")[: np.count_nonzero(areas >= _SMALLEST_SEED)] + 1).tolist()


def _shading_residuals(colours: Singles, rows: NDArray[Any], columns: NDArray[Any]) -> Singles:
    """Each pixel's colour distance from a linear shading that is fitted to the pixels at `rows` and `columns`."""
    down, across = (
        np.arange(size, dtype=np.float32) - np.float32(positions.mean())
        for size, positions in zip(colours.shape, (rows, columns), strict=False)
    )
    terms = np.column_stack([np.ones(len(rows)), down[rows], across[columns]])
    normal = terms.T @ terms + np.diag([0, 1, 1]) * len(rows) * _SHADING_REACH**2 / 12
    level, by_row, by_column = np.linalg.solve(normal, terms.T @ colours[rows, columns]).astype(np.float32)
    # NumPy is slow on an axis of three, so each row's channels are flattened, and OpenCV sums them.
    gaps = colours.reshape(len(down), -1) - (level + across[:, None] * by_column).ravel()
    gaps -= down[:, None] * np.tile(by_row, len(across))
    squares = np.square(gaps, out=gaps).reshape(colours.shape)
    return np.asarray(np.sqrt(cv2.transform(squares, np.ones((1, 3), np.float32))), np.float32)


def _contours(mask: NDArray[Any]) -> list[NDArray[Any]]:
    found = cv2.findContours(mask, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]
    return [contour for contour in found if cv2.contourArea(contour) >= _SMALLEST_REGION]


def _around(point: tuple[float, float], mask: NDArray[Any]) -> list[NDArray[Any]]:
    """The contours of a mask that enclose a point."""
    return [contour for contour in _contours(mask) if cv2.pointPolygonTest(contour, point, False) >= 0]


def _curve(contour: NDArray[Any], left: float, top: float) -> Curve:
    return Curve.through(contour[:, 0, 0] - 1j * contour[:, 0, 1] + complex(left, -top), closed=True)
