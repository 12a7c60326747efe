"""Ring moments: the paper's generalized complex moments, with Gaussian rings in place of powers of the radius.

M[k, r] sums ring_r(|z|) (z / |z|)^k over a shape that is centred and has an RMS radius of 1. A rotation by a multiplies
it by exp(ika).
"""

import numpy as np

from shapedb.geometry.polygons import abs_squared
from shapedb.shape import Complex, Integers, Real
from shapedb.support.allocation import empty, zeros
from shapedb.support.compiled import kernel, short_kernel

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


@kernel
def _harmonics(offsets: Complex, masses: Real, orders: int) -> Real:
    """H[row, k] = sum(mass hat(|z| / STEP - row) (z / |z|)^k), where hat shares a point between two rows.

    Real and imaginary parts alternate in a row, which is padded to a multiple of four orders.
    """
    width = (orders + 3) // 4 * 8
    sums, waves = zeros((len(_RADII), width), np.float64), empty(width, np.float64)
    for i in range(len(offsets)):
        radius = np.sqrt(abs_squared(offsets[i]))
        position = min(radius / _STEP, len(_RADII) - 1.001)
        row = int(position)
        inverse_radius = 1 / max(radius, 1e-12)
        direction = complex(offsets[i].real * inverse_radius, offsets[i].imag * inverse_radius)
        # Four independent chains of products keep the processor busy, since each product waits for the one before it.
        twice = direction * direction
        a, b, c, d, step = 1 + 0j, direction, twice, twice * direction, twice * twice
        for j in range(0, width, 8):
            waves[j], waves[j + 1], waves[j + 2], waves[j + 3] = a.real, a.imag, b.real, b.imag
            waves[j + 4], waves[j + 5], waves[j + 6], waves[j + 7] = c.real, c.imag, d.real, d.imag
            a, b, c, d = a * step, b * step, c * step, d * step
        outer = masses[i] * (position - row)
        inner = masses[i] - outer
        for j in range(width):
            sums[row, j] += inner * waves[j]
        for j in range(width):
            sums[row + 1, j] += outer * waves[j]
    return sums


@kernel
def _add_profiles(harmonics: Real, table: Real, moments: Complex) -> None:
    """M[k, ring] += sum over rows of H[row, k] table[row, ring]."""
    for row in range(len(_RADII)):
        if harmonics[row, 0] == 0 and harmonics[row, 2] == 0 and harmonics[row, 3] == 0:  # Nothing lies at this radius.
            continue
        for order in range(len(moments)):
            real, imag = harmonics[row, 2 * order], harmonics[row, 2 * order + 1]
            for ring in range(RINGS):
                moments[order, ring] += complex(table[row, ring] * real, table[row, ring] * imag)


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
    _add_profiles(_harmonics(offsets, weights, orders), _PROFILES, moments)
    return moments


@short_kernel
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
    _add_profiles(_harmonics(middles, angle_steps, orders), _INTEGRALS, moments)
    if widening > 0:
        _add_profiles(_harmonics(middles, strokes, orders), _PROFILES, moments)
    return moments
