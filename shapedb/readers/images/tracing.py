"""Tracing the outlines of a mask's regions and holes, to a fraction of a pixel."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from shapedb.geometry.polygons import abs_squared
from shapedb.shape import Complex, Real
from shapedb.support.allocation import empty
from shapedb.support.compiled import short_kernel

# A smaller mask is enlarged toward this many pixels a side, so that smoothing and the half-pixel shift keep its detail.
_WORKING_SIZE = 200
# A mask with more specks than this is noisy, and is filtered before it is traced.
_MAX_SPECKS = 50
_DIAMOND = 0.7 * np.array([1, 1j, -1, -1j])


class OutlineMeasures(NamedTuple):
    """The approximate size of one outline, in pixels of the mask."""

    area: float
    perimeter: float
    bbox: list[float]


class Tracing(NamedTuple):
    """A mask's outlines, with the measurements that were made while tracing them."""

    outlines: list[Complex]
    #: The bounding box of everything in the mask.
    bbox: tuple[int, ...]
    #: For each outline, roughly the area within it in pixels.
    areas: list[float]
    #: For each outline, its border pixels in the mask after that was cropped and enlarged by `zoom`.
    contours: list[cv2.typing.MatLike]
    zoom: int

    def parts_and_holes(self) -> tuple[list[OutlineMeasures], list[OutlineMeasures]]:
        """The measures of the outer outlines, the largest first, and those of the holes."""
        parts: list[OutlineMeasures] = []
        holes: list[OutlineMeasures] = []
        for area, contour in zip(self.areas, self.contours, strict=True):
            bbox = [side / self.zoom for side in cv2.boundingRect(contour)]
            measures = OutlineMeasures(area, len(contour) / self.zoom, bbox)
            (holes if cv2.contourArea(contour, oriented=True) > 0 else parts).append(measures)
        return sorted(parts, reverse=True), holes


def trace(mask: NDArray[np.uint8], min_area: float | None = None) -> Tracing:
    """Trace every region and hole of a mask of 0 and 255, but for specks and pinholes.

    The outlines have the coordinates x - iy, in pixels. No region of at least `min_area` pixels counts as a speck.
    """
    left, top, width, height = bbox = tuple(cv2.boundingRect(mask))
    if width == 0:
        return Tracing([], bbox, [], [], 1)
    padded = cv2.copyMakeBorder(mask[top : top + height, left : left + width], 1, 1, 1, 1, cv2.BORDER_CONSTANT, value=0)
    zoom = min(8, -(-_WORKING_SIZE // max(width, height)))
    contours, areas = _find_contours(padded, zoom)
    smallest = speck_limit(areas)
    if len(areas) > _MAX_SPECKS and np.count_nonzero(areas < smallest) > _MAX_SPECKS:
        # Such noise also roughens the edges. A median filter removes it, and is used unless it breaks thin strokes.
        smoothed = np.asarray(cv2.medianBlur(padded, 3))
        if smoothed.any():
            smoothed_contours, smoothed_areas = _find_contours(smoothed, zoom)
            if smoothed_areas.max() > 0.8 * areas.max():
                contours, areas = smoothed_contours, smoothed_areas
        smallest = max(speck_limit(areas), min(40, 0.02 * areas.max()))
    origin = complex(left - 1.5, 1.5 - top) + (0.5 - 0.5j) / zoom
    if min_area is not None:
        smallest = min(smallest, min_area / 2)  # These areas are rough, and the caller has counted pixels.
    area_list = areas.tolist()
    kept = [index for index, area in enumerate(area_list) if area >= smallest]
    contours = [contours[index] for index in kept]
    outlines = [_outline_of(contour, 1 / zoom, origin) for contour in contours]
    return Tracing(outlines, bbox, [area_list[index] for index in kept], contours, zoom)


def speck_limit(areas: NDArray[Any]) -> float:
    """The area in pixels below which a region is a speck. It depends on the largest of `areas`."""
    largest = float(areas.max())
    return max(min(12, 0.005 * largest), 0.0005 * largest)


def _find_contours(padded: cv2.typing.MatLike, zoom: int) -> tuple[Sequence[cv2.typing.MatLike], Real]:
    """The border pixels of every region and hole after enlarging by `zoom`, and roughly each one's original area."""
    if zoom > 1:
        enlarged = cv2.resize(padded, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_LINEAR)
        # The level is just under half, so that pixels that touch at a corner stay joined.
        padded = cv2.threshold(enlarged, 116, 255, cv2.THRESH_BINARY)[1]
    contours = cv2.findContours(padded, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]
    return contours, np.array([cv2.contourArea(contour) + len(contour) / 2 for contour in contours]) / zoom**2


@short_kernel
def _outline_of(contour: NDArray[Any], scale: float, origin: complex) -> Complex:
    """Smooth a contour of border pixels, shift it from their centres out to the region's edge, and make y point up."""
    count = len(contour)
    centres = empty(count + 6, np.complex128)
    for i in range(count + 6):
        index = (i + 3 * count - 3) % count if i < 3 or i >= count + 3 else i - 3
        centres[i] = complex(contour[index, 0, 0], -contour[index, 0, 1])
    # Smoothing removes the staircase, whose extra length would depend on the rotation.
    for i in range(count + 2):
        centres[i] = (centres[i] + centres[i + 4] + 4 * (centres[i + 1] + centres[i + 3]) + 6 * centres[i + 2]) * 0.0625
    edge = empty(max(count, 4), np.complex128)
    for i in range(len(edge)):
        if count < 4:  # These are too few pixels to give a tangent, so use a diamond of about their area.
            edge[i] = (centres[0] + _DIAMOND[i]) * scale + origin
        else:
            tangent = centres[i + 2] - centres[i]
            edge[i] = (
                centres[i + 1] - tangent * (0.5j * (1 / max(np.sqrt(abs_squared(tangent)), 1e-9)))
            ) * scale + origin
    return edge
