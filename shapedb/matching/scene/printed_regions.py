"""Growing a region of one colour to take in the print on it, by histogram back-projection (Swain and Ballard, 1991)."""

from collections.abc import Iterator
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

#: A morphological closing with this disc bridges the print that cuts a region into pieces.
BRIDGE = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (11, 11))
# A region has print if at least this share of it has other colours.
_LEAST_PRINT = 0.08
# It grows by up to _REACH pixels, into the colours that are _COMMONER times as common in it as within that reach.
_REACH, _COMMONER = 120, 1.5
# Each round learns the colours of the print that the last one enclosed.
_ROUNDS = 2
# A region that has grown this many times in area has leaked into the background.
_LEAKED = 6


class PrintedRegions:
    """The printed regions of one picture, whose pixels are given as the numbers of their colours' bins."""

    def __init__(self, bins: NDArray[np.int32]) -> None:
        self._bins, self._grown = bins, np.zeros(bins.shape, np.uint8)

    def grow(
        self, contour: NDArray[Any], own_colour: NDArray[np.uint8], corner: tuple[int, int]
    ) -> Iterator[NDArray[Any]]:
        """Yield the region's contour after each round, in the picture's pixels. A region without print has none.

        Args:
            contour: An OpenCV contour that encloses a region and some of its print, in the pixels of `own_colour`.
            own_colour: A mask of the region's own colour, in a box of the picture.
            corner: The column and the row of that box.
        """
        rows, columns = np.nonzero(cv2.fillPoly(np.zeros_like(own_colour), [contour], (1,)))
        has_print = own_colour[rows, columns].mean() < 1 - _LEAST_PRINT
        rows, columns = rows + corner[1], columns + corner[0]
        if not has_print or self._grown[rows, columns].mean() > 0.9:
            return
        top, left = max(int(rows.min()) - _REACH, 0), max(int(columns.min()) - _REACH, 0)
        # NumPy would otherwise convert the bins to its own index type at each use.
        bins = self._bins[top : rows.max() + _REACH, left : columns.max() + _REACH].astype(np.intp)
        counts, inside = np.bincount(bins.ravel()), self._bins[rows, columns].astype(np.intp)
        for _ in range(_ROUNDS):
            is_own = np.bincount(inside, minlength=len(counts)) / len(inside) > _COMMONER * counts / bins.size
            mask = (cv2.GaussianBlur(is_own.astype(np.float32).take(bins), (0, 0), 1.5) > 0.5).view(np.uint8)
            if (outer := _largest_contour(mask)) is None or cv2.contourArea(outer) > _LEAKED * len(rows):
                return
            outer += np.array([left, top], np.int32)
            yield outer
            cv2.fillPoly(self._grown, [outer], (1,))
            closed = _largest_contour(cv2.morphologyEx(mask, cv2.MORPH_CLOSE, BRIDGE))
            inside = bins[cv2.fillPoly(np.zeros_like(mask), [closed], (1,)) > 0]


def _largest_contour(mask: NDArray[Any]) -> Any:
    """The outer contour of a mask's largest component. None if that is too thin to have an area."""
    contours = cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
    largest = max(contours, key=cv2.contourArea, default=None)
    return largest if largest is not None and cv2.contourArea(largest) > 0 else None
