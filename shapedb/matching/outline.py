"""Aligning two outlines by their height functions (Wang, Bai, You, Liu and Latecki, 2012)."""

import numpy as np

from shapedb.descriptors.features import VIEW_POINTS
from shapedb.moments.sampling import squared
from shapedb.shape import Complex, Singles
from shapedb.support.compiled import kernel

POINTS = VIEW_POINTS
_GROUPS = 16
# Four more channels hold each point's place and direction, which count only when rotation does.
CHANNELS = _GROUPS + 4
_NEARNESS = 1 / np.minimum(np.arange(1, _GROUPS + 1), np.arange(_GROUPS, 0, -1))
_WEIGHTS = _NEARNESS / _NEARNESS.sum()
_PLACE, _DIRECTION = 0.08, 0.04
# What it costs to stretch by one point, and the most that one badly matched point can cost.
_STRETCH, _WORST = np.float32(0.08), np.float32(0.5)


@kernel
def heights(ring: Complex, channels: Singles) -> None:
    """Fill (CHANNELS, POINTS): for each point, the heights of the others over its tangent, in groups."""
    size = POINTS // _GROUPS
    sums = np.zeros(2 * POINTS + 1, np.complex128)
    for i in range(2 * POINTS):
        sums[i + 1] = sums[i] + (ring[i % POINTS] + ring[(i + 1) % POINTS]) * (0.5 / size)
    for i in range(POINTS):
        tangent = ring[(i + 1) % POINTS] - ring[i - 1]
        tangent *= 1 / max(np.sqrt(squared(tangent)), 0.01)
        for group in range(_GROUPS):
            offset = sums[i + size * (group + 1)] - sums[i + size * group] - ring[i]
            channels[group, i] = offset.imag * tangent.real - offset.real * tangent.imag
        channels[_GROUPS, i], channels[_GROUPS + 1, i] = _PLACE * ring[i].real, _PLACE * ring[i].imag
        channels[_GROUPS + 2, i], channels[_GROUPS + 3, i] = (_DIRECTION * tangent.real, _DIRECTION * tangent.imag)
    for group in range(_GROUPS):
        energy = 0.0
        for i in range(POINTS):
            energy += channels[group, i] * channels[group, i]
        scale = _WEIGHTS[group] / (2 * np.sqrt(energy / POINTS) + 0.004)
        for i in range(POINTS):
            channels[group, i] *= scale


@kernel
def outline_distance(first: Singles, second: Singles, upright: bool, mirror: bool) -> float:
    """The mean cost of a point under the best elastic alignment of two results of `heights`."""
    own, best = first, np.inf
    for side in range(2 if mirror else 1):
        own = _mirrored(first) if side else own
        total = 0.0
        for one, other in ((own, second), (second, own)):
            total += _cheapest_lap(one, other, upright)
        best = min(best, total)
    return best / (2 * POINTS)


@kernel
def _mirrored(channels: Singles) -> Singles:
    flipped = np.empty_like(channels)
    for channel in range(len(channels)):
        source = _GROUPS - 1 - channel if channel < _GROUPS else channel
        # Left becomes right, and the outline runs backwards: x and the tangent's y change sign.
        sign = np.float32(-1 if channel == _GROUPS or channel == _GROUPS + 3 else 1)
        flipped[channel, 0] = sign * channels[source, 0]
        for i in range(1, channels.shape[1]):
            flipped[channel, i] = sign * channels[source, POINTS - i]
    return flipped


@kernel
def _cheapest_lap(first: Singles, second: Singles, upright: bool) -> float:
    """Match each point of `first` to one of `second`, advancing 0 to 3 points a step, from any start.

    A step depends only on the one before, so all starts run at once in vector registers. A lap may skip
    points of `second`, which is why the caller also runs it the other way round.
    """
    # Constant channel counts and offsets let the compiler unroll the sums. A constant `count` would make it
    # unroll the points too, which is slower to compile and to run.
    others, count = second.reshape(-1), second.shape[1]
    own, costs, totals = (
        np.empty(CHANNELS, np.float32),
        np.empty(POINTS, np.float32),
        np.zeros(POINTS + 3, np.float32),
    )
    for i in range(count):
        for channel in range(CHANNELS):
            own[channel] = first[channel, i]
        for j in range(count):
            cost = np.float32(0)
            for channel in range(_GROUPS):
                cost += abs(own[channel] - others[channel * POINTS + j])
            costs[j] = cost
        for j in range(count if upright else 0):
            for channel in range(_GROUPS, CHANNELS):
                costs[j] += abs(own[channel] - others[channel * POINTS + j])
        for j in range(count):
            stretched = _least(_least(totals[j + 3], totals[j + 1]), totals[j] + _STRETCH) + _STRETCH
            costs[j] = _least(costs[j], _WORST) + _least(totals[j + 2], stretched)
        for j in range(count):
            totals[j + 3] = costs[j]
        for j in range(3):
            totals[j] = costs[POINTS - 3 + j]
    least = totals[0]
    for total in totals:
        least = _least(least, total)
    return float(least)


@kernel
def _least(a: np.float32, b: np.float32) -> np.float32:
    # The built-in `min` handles NaN in a way that does not vectorize.
    return a if a < b else b
