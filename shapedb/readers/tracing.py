"""From a mask to the outlines of its regions."""

from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from shapedb.shape import Complex, Real

# Smaller figures are enlarged first, so that smoothing and the half-pixel shift stay below their detail.
_WORKING_SIZE = 200
_SPECKLED = 50
_SMOOTHING = np.array([1, 4, 6, 4, 1]) / 16


def trace(mask: NDArray[np.uint8]) -> list[Complex]:
    """The edges of every region and hole of a mask of 0 and 255, in the coordinates of `shapedb.shape`.

    Specks and pinholes are left out.
    """
    left, top, width, height = cv2.boundingRect(mask)
    if width == 0:
        return []
    figure = cv2.copyMakeBorder(
        mask[top : top + height, left : left + width], 1, 1, 1, 1, cv2.BORDER_CONSTANT, value=0
    )
    zoom = min(8, -(-_WORKING_SIZE // max(width, height)))
    chains, areas = _chains(figure, zoom)
    if np.count_nonzero(areas < speck_limit(areas)) > _SPECKLED:
        # So many specks also roughen the edges. A median removes them, unless it breaks thin strokes too.
        smoothed = np.asarray(cv2.medianBlur(figure, 3))
        if smoothed.any() and (cleaner := _chains(smoothed, zoom))[1].max() > 0.8 * areas.max():
            chains, areas = cleaner
        smallest = max(speck_limit(areas), min(40, 0.02 * areas.max()))
    else:
        smallest = speck_limit(areas)
    corner = complex(left - 1.5, top - 1.5)
    kept = (chains[place] for place in np.flatnonzero(areas >= smallest))
    return [np.conj((_edge(chain) + (0.5 + 0.5j)) / zoom + corner) for chain in kept]


def speck_limit(areas: NDArray[Any]) -> float:
    """The area in pixels below which a region is dirt, beside the largest one."""
    return float(max(min(12, 0.005 * areas.max()), 0.0005 * areas.max()))


def _chains(figure: cv2.typing.MatLike, zoom: int) -> tuple[Sequence[cv2.typing.MatLike], Real]:
    """The border pixels of every region and hole of an enlarged mask, and roughly the area within each."""
    if zoom > 1:
        enlarged = cv2.resize(figure, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_LINEAR)
        # Just under half, so that pixels that touch at a corner stay joined.
        figure = cv2.threshold(enlarged, 116, 255, cv2.THRESH_BINARY)[1]
    chains = cv2.findContours(figure, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]
    return chains, np.array([cv2.contourArea(chain) + len(chain) / 2 for chain in chains]) / zoom**2


def _edge(chain: cv2.typing.MatLike) -> Complex:
    """Smooth a chain of border pixels and move it from their centres out to the region's edge."""
    centres = chain.astype(np.float64).view(np.complex128).ravel()
    if len(centres) < 4:
        diamond: Complex = centres.mean() + 0.7 * np.array([1, 1j, -1, -1j])
        return diamond
    # Smoothing removes the staircase, whose extra length would depend on the rotation.
    smooth = np.convolve(np.concatenate([centres[-3:], centres, centres[:3]]), _SMOOTHING, "valid")
    tangent = smooth[2:] - smooth[:-2]
    edge: Complex = smooth[1:-1] + 0.5j * tangent / np.maximum(np.abs(tangent), 1e-9)
    return edge
