"""Ring moments: the paper's generalized complex moments, with Gaussian rings in place of powers of the radius.

M[k, r] sums ring_r(|z|) (z / |z|)^k over a shape that is centred and has an RMS radius of 1. A rotation by a multiplies
it by exp(ika).
"""

import numpy as np

from shapedb.geometry.polygons import abs_squared
from shapedb.shape import Complex, Integers, Real
from shapedb.support.allocation import empty, zeros
from shapedb.support.compiled import kernel

RINGS = 8
_STEP = 1 / 16
_RADII = np.arange(56) * _STEP
# Every ring fades at the centre, where direction means nothing.
_PROFILES = np.exp(-0.5 * ((_RADII[:, None] - np.linspace(0.125, 2, RINGS)) / 0.2) ** 2)
_PROFILES *= np.minimum(_RADII / 0.2, 1)[:, None]
# By Green's theorem, the integral over a region is one along its edge, of the profile's integral over r.
_INTEGRALS = (np.cumsum(_PROFILES * _RADII[:, None], axis=0) - _PROFILES * _RADII[:, None] / 2) * _STEP
# A shape thinner than this, in RMS radii, is widened to it, so that a stroke has a region too.
_THINNEST = 0.02
# The arrays for this many points stay in the first-level cache.
_BLOCK = 256


@kernel
def _add_moments(offsets: Complex, masses: Real, table: Real, moments: Complex) -> None:
    """M[k, ring] += sum(mass table[|z| / STEP, ring] (z / |z|)^k), interpolating linearly between rows."""
    # Each array runs along a block of points, so that the loops vectorize.
    shares, rows = empty((RINGS, _BLOCK), np.float64), empty((5, _BLOCK), np.float64)
    cosines, sines, positions, x, y = rows[0], rows[1], rows[2], rows[3], rows[4]
    for start in range(0, len(offsets), _BLOCK):
        block, own_masses = offsets[start : start + _BLOCK], masses[start : start + _BLOCK]
        for i in range(len(block)):
            radius = np.sqrt(abs_squared(block[i]))
            inverse = 1 / (radius if radius > 1e-12 else 1e-12)
            cosines[i], sines[i] = block[i].real * inverse, block[i].imag * inverse
            positions[i], x[i], y[i] = radius / _STEP, own_masses[i], 0.0
        for i in range(len(block)):
            position = positions[i] if positions[i] < len(_RADII) - 1.001 else len(_RADII) - 1.001
            row = np.uint64(position)
            for ring in range(RINGS):
                inner = table[row, ring]
                shares[ring, i] = inner + (position - row) * (table[row + np.uint64(1), ring] - inner)
        for order in range(len(moments)):
            for ring in range(0, RINGS, 2):
                first_x = first_y = second_x = second_y = 0.0
                for i in range(len(block)):
                    first_x, first_y = first_x + shares[ring, i] * x[i], first_y + shares[ring, i] * y[i]
                    second_x, second_y = second_x + shares[ring + 1, i] * x[i], second_y + shares[ring + 1, i] * y[i]
                moments[order, ring] += complex(first_x, first_y)
                moments[order, ring + 1] += complex(second_x, second_y)
            for i in range(len(block)):
                x[i], y[i] = x[i] * cosines[i] - y[i] * sines[i], x[i] * sines[i] + y[i] * cosines[i]


@kernel
def edge_moments(points: Complex, weights: Real, orders: int) -> Complex:
    """The (orders, RINGS) moments of points whose weights sum to 1. The points may have any position and size."""
    centre, energy = 0j, 1e-24
    for i in range(len(points)):
        centre += weights[i] * points[i]
    for i in range(len(points)):
        energy += weights[i] * abs_squared(points[i] - centre)
    offsets = empty(len(points), np.complex128)
    for i in range(len(points)):
        offsets[i] = (points[i] - centre) * (1 / np.sqrt(energy))
    moments = zeros((orders, RINGS), np.complex128)
    _add_moments(offsets, weights, _PROFILES, moments)
    return moments


@kernel
def region_moments(points: Complex, offsets: Integers, signs: Real, orders: int) -> Complex:
    """The (orders, RINGS) moments of the area inside the rings `points[offsets[i]:offsets[i + 1]]`.

    The rings are finely sampled and counter-clockwise. `signs` has +1 for each part and -1 for each hole.
    """
    middles, steps = empty(len(points), np.complex128), empty(len(points), np.complex128)
    for ring in range(len(signs)):
        for i in range(offsets[ring], offsets[ring + 1]):
            before = points[i - 1 if i > offsets[ring] else offsets[ring + 1] - 1]
            middles[i], steps[i] = (points[i] + before) * 0.5, (points[i] - before) * signs[ring]
    area = length = 0.0
    for i in range(len(points)):
        area += (middles[i].conjugate() * steps[i]).imag / 2
        length += np.sqrt(abs_squared(steps[i]))
    widening = max(_THINNEST / 2 - area / length, 0.0)
    area, moment, energy = 0.0, 0j, 0.0
    for i in range(len(points)):
        cross_product, stroke = (middles[i].conjugate() * steps[i]).imag, widening * np.sqrt(abs_squared(steps[i]))
        area += cross_product / 2 + stroke
        moment += (cross_product / 3 + stroke) * middles[i]
        energy += (cross_product / 4 + stroke) * abs_squared(middles[i])
    centre = moment * (1 / area)
    inverse_radius = 1 / np.sqrt(max(energy / area - abs_squared(centre), 1e-3))
    angle_steps, strokes = empty(len(points), np.float64), empty(len(points), np.float64)
    for i in range(len(points)):
        offset = middles[i] - centre
        angle_steps[i] = (offset.conjugate() * steps[i]).imag / (
            max(abs_squared(offset), 1e-12) * area * inverse_radius * inverse_radius
        )
        middles[i], strokes[i] = offset * inverse_radius, widening * np.sqrt(abs_squared(steps[i])) / area
    moments = zeros((orders, RINGS), np.complex128)
    _add_moments(middles, angle_steps, _INTEGRALS, moments)
    if widening > 0:
        _add_moments(middles, strokes, _PROFILES, moments)
    return moments
