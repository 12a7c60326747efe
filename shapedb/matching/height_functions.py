"""Height functions (Wang, Bai, You, Liu and Latecki, 2012): a descriptor for each point of a silhouette.

A point is described by the heights of the rest of the silhouette over its tangent, averaged in GROUPS groups. The
values are quantized to bytes, so that `dtw` can compare all points at once in vector registers.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from shapedb.shape import Singles
from shapedb.support import simd
from shapedb.support.allocation import empty, zeros
from shapedb.support.compiled import kernel

Channels: TypeAlias = NDArray[np.uint8]

POINTS = simd.WIDTH
GROUPS = 16
# Four more channels hold each point's position and tangent. They are compared only if rotation counts.
CHANNELS = GROUPS + 4
_POSITION_WEIGHT, _DIRECTION_WEIGHT = 0.08, 0.04
# The groups next to a point say most about it, so they weigh most.
_NEARNESS = 1 / np.minimum(np.arange(1, GROUPS + 1), np.arange(GROUPS, 0, -1))
_WEIGHTS = _NEARNESS / _NEARNESS.sum()
# A cost of 1 is this many steps of a byte. A saturating sum of bytes then stops at 0.5, which limits the cost of one
# bad point.
UNIT = 510
_ZERO = 128


@kernel
def heights(steps: NDArray[np.int8], angle: float, channels: Channels) -> float:
    """Compute the height functions of a stored silhouette, and return its length in RMS radii.

    Args:
        steps: The (POINTS, 2) steps from each point to the next.
        angle: The silhouette is first rotated by this many radians.
        channels: The (CHANNELS, POINTS) output, with point i in column `simd.COLUMNS[i]`. Row g < GROUPS gets the mean
            height, over each point's tangent, of the g-th sixteenth of the outline that follows the point. Each row is
            scaled to its weight over twice its RMS.
    """
    x, y = _points(steps, angle)
    size = POINTS // GROUPS
    # The centroid of each run of `size` edges. The list is repeated, so that no index needs to wrap.
    middle_x, middle_y = zeros(2 * POINTS, np.float32), zeros(2 * POINTS, np.float32)
    for j in range(size + 1):
        share = np.float32((0.5 if j == 0 or j == size else 1.0) / size)
        later_x, later_y = x[1 + j :], y[1 + j :]
        for i in range(POINTS):
            middle_x[i] += share * later_x[i]
            middle_y[i] += share * later_y[i]
    for i in range(POINTS):
        middle_x[POINTS + i], middle_y[POINTS + i] = middle_x[i], middle_y[i]
    along_x, along_y, values = empty(POINTS, np.float32), empty(POINTS, np.float32), empty(POINTS, np.float32)
    length = np.float32(0)
    for i in range(POINTS):
        dx, dy = x[i + 2] - x[i], y[i + 2] - y[i]
        inverse_length = np.float32(1) / np.sqrt(dx * dx + dy * dy + np.float32(1e-4))
        along_x[i], along_y[i] = dx * inverse_length, dy * inverse_length
        dx, dy = x[i + 1] - x[i], y[i + 1] - y[i]
        length += np.sqrt(dx * dx + dy * dy)
    for group in range(GROUPS):
        far_x, far_y = middle_x[size * group :], middle_y[size * group :]
        energy = np.float32(0)
        for i in range(POINTS):
            values[i] = (far_y[i] - y[i + 1]) * along_x[i] - (far_x[i] - x[i + 1]) * along_y[i]
            energy += values[i] * values[i]
        # The small constant keeps a flat shape's heights, which are all noise, small.
        _to_bytes(values, _WEIGHTS[group] / (2 * np.sqrt(energy / POINTS) + 0.004), channels[group])
    _to_bytes(x[1:], _POSITION_WEIGHT, channels[GROUPS])
    _to_bytes(y[1:], _POSITION_WEIGHT, channels[GROUPS + 1])
    _to_bytes(along_x, _DIRECTION_WEIGHT, channels[GROUPS + 2])
    _to_bytes(along_y, _DIRECTION_WEIGHT, channels[GROUPS + 3])
    for channel in range(len(channels)):
        simd.stripe_row(channels, channel)
    return float(length)


@kernel
def _points(steps: NDArray[np.int8], angle: float) -> tuple[Singles, Singles]:
    """Decode steps into x and y, centred, at an RMS radius of 1, and rotated.

    Point i is at index i + 1, and both ends wrap.
    """
    count = POINTS + POINTS // GROUPS + 2
    x, y = empty(count, np.float32), empty(count, np.float32)
    at_x = at_y = sum_x = sum_y = energy = 0
    for i in range(POINTS):
        at_x += steps[i, 0]
        at_y += steps[i, 1]
        x[i + 1], y[i + 1] = at_x, at_y
        sum_x += at_x
        sum_y += at_y
        energy += at_x * at_x + at_y * at_y
    mean_x, mean_y = np.float32(sum_x / POINTS), np.float32(sum_y / POINTS)
    radius = np.sqrt(max(energy / POINTS - (sum_x * sum_x + sum_y * sum_y) / (POINTS * POINTS), 1e-9))
    cosine, sine = np.float32(np.cos(angle) / radius), np.float32(np.sin(angle) / radius)
    for i in range(1, POINTS + 1):
        dx, dy = x[i] - mean_x, y[i] - mean_y
        x[i], y[i] = dx * cosine - dy * sine, dx * sine + dy * cosine
    x[0], y[0] = x[POINTS], y[POINTS]
    for i in range(POINTS + 1, count):
        x[i], y[i] = x[i - POINTS], y[i - POINTS]
    return x, y


@kernel
def _to_bytes(values: Singles, scale: float, channel: Channels) -> None:
    """Quantize to round(value scale UNIT) + ZERO. The range is 1 to 255, so that each value can be negated."""
    factor = np.float32(scale * UNIT)
    for i in range(len(channel)):
        level = np.int32(values[i] * factor + np.float32(_ZERO + 0.5))
        channel[i] = min(max(level, np.int32(1)), np.int32(255))


@kernel
def mirror_channels(channels: Channels, flipped: Channels) -> None:
    """Fill `flipped` with the channels of the mirror image, -conj(z), which runs backwards."""
    # Reversing the striped columns reverses the points. With constant bounds, LLVM would take long to unroll the loops.
    for channel in range(len(channels)):
        source, target = channels[GROUPS - 1 - channel if channel < GROUPS else channel], flipped[channel]
        is_negated = channel == GROUPS or channel == GROUPS + 3  # x and the tangent's y change sign.
        for i in range(len(target)):
            value = source[np.uint64(len(target) - 1 - i)]
            target[i] = np.uint8(2 * _ZERO - value) if is_negated else value
