"""Detecting a colour step along a posed outline, where print or texture breaks its edges into short pieces.

The picture is sampled in a strip along the outline, and the strip is smoothed lengthwise. That averages away whatever
crosses the outline, and keeps the outline's own step, round corners too.
"""

import cv2
import numpy as np
from numpy.typing import NDArray

from shapedb.geometry.polygons import abs_squared
from shapedb.matching.parts.contours import OrientedPoints
from shapedb.shape import Complex, Real, Singles
from shapedb.support.allocation import empty
from shapedb.support.compiled import kernel

# The strip has five samples on each side of the outline, this many pixels apart.
_SPACING, _MIDDLE = 1.5, 5
_OFFSETS = (_SPACING * np.arange(-_MIDDLE, _MIDDLE + 1)).astype(np.float32)
# The lengthwise smoothing is a Gaussian whose standard deviation is two points of the outline.
_WEIGHTS = cv2.getGaussianKernel(11, 2.0, cv2.CV_32F).ravel()
# A step counts by half if it is this many times as steep as its surroundings, or as what crosses the outline there.
_OVER_SURROUNDINGS, _OVER_CROSSING = 2.0, 5.0
# Smoothing lends a corner the step of its straight neighbours. So the mean tangent's length is raised to this power.
_CORNER_POWER = 5


def steps_along(outline: OrientedPoints, colours: NDArray[np.uint8], tolerance: float) -> tuple[Real, Real]:
    """Measure the step in colour at each point of an outline. `outline` and `tolerance` are in the pixels of `colours`.

    Returns:
        From 0 to 1, how clearly a step follows the outline. That is 0 where nothing crosses the outline, since the
        edges are then the better evidence. And the contrast across the outline, in grey levels.
    """
    where = (outline.points[:, None] + 1j * outline.tangents[:, None] * _OFFSETS).astype(np.complex64)
    strip = cv2.remap(colours, where.real.copy(), -where.imag, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return _steps(np.asarray(strip, np.float32).reshape(len(strip), -1), outline.tangents, tolerance)


@kernel
def _steps(strip: Singles, tangents: Complex, tolerance: float) -> tuple[Real, Real]:
    """`strip` has a row for each point, with the three channels at each offset in turn."""
    count, width = len(strip), len(_OFFSETS)
    # How much the colour changes along the outline, in the five middle columns.
    changes = empty((count, 5), np.float32)
    for i in range(count):
        for column in range(5):
            squares, first = 0.0, 3 * (_MIDDLE - 2 + column)
            if 0 < i < count - 1:
                for channel in range(first, first + 3):
                    change = strip[i + 1, channel] - strip[i - 1, channel]
                    squares += change * change / 4
            changes[i, column] = squares
    agreement, contrast, slopes = empty(count, np.float64), empty(count, np.float64), empty(width - 2, np.float64)
    smooth, smooth_changes = empty(3 * width, np.float32), empty(5, np.float32)
    for i in range(count):
        mean_tangent, most_change = 0j, 0.0
        for k in range(len(_WEIGHTS)):
            j = min(max(i + k - len(_WEIGHTS) // 2, 0), count - 1)
            mean_tangent += _WEIGHTS[k] * tangents[j]
            for column in range(3 * width):
                smooth[column] = _WEIGHTS[k] * strip[j, column] + (smooth[column] if k else np.float32(0))
            for column in range(5):
                smooth_changes[column] = _WEIGHTS[k] * changes[j, column] + (smooth_changes[column] if k else 0)
                most_change = max(most_change, smooth_changes[column])
        for column in range(width - 2):
            squares = 0.0
            for channel in range(3 * column, 3 * column + 3):
                squares += (smooth[channel + 6] - smooth[channel]) ** 2
            slopes[column] = np.sqrt(squares) + 1
        contrast[i] = max(slopes[_MIDDLE - 2], slopes[_MIDDLE - 1], slopes[_MIDDLE]) - 1
        # The step's offset is the peak of a Gaussian through the three middle slopes.
        steepness = slopes[_MIDDLE - 1]
        before, after = np.log(slopes[_MIDDLE - 2] / steepness), np.log(slopes[_MIDDLE] / steepness)
        offset = _SPACING * (after - before) / (2 * max(-before - after, 1e-3))
        surroundings = np.sqrt((slopes[0] + slopes[1]) * (slopes[-1] + slopes[-2])) / 2 + 1
        crossing = np.sqrt(most_change) + 1e-3
        agreement[i] = (
            np.exp(-((offset / tolerance) ** 2) / 2)
            * np.sqrt(abs_squared(mean_tangent)) ** _CORNER_POWER
            / (1 + (_OVER_SURROUNDINGS * surroundings / steepness) ** 4)
            / (1 + (steepness / (_OVER_CROSSING * crossing)) ** 4)
        )
    return agreement, contrast
