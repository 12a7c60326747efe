"""Direction moments, which describe where a shape's edges lie and which way they run there.

Take the points z along all outlines, centred and at an RMS radius of 1. Let u = z / |z|, and let t be the unit tangent
that has the shape on its left. For each power h, Gaussian ring of radius r, and angular order k:

    F[h, r, k] = mean(ring_r(|z|) (t / u)^h u^-k) exp(-(BLUR k / r)^2 / 2) weight_h / sqrt(r + 0.1)

F is then scaled to length 1. These are the paper's generalized moments with a direction term. A rotation by a
multiplies F by exp(-ika), and a reflection exchanges the magnitudes at k and -k.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from shapedb.geometry.polygons import abs_squared, mean_of
from shapedb.shape import Complex, Integers, Real, Singles
from shapedb.support.allocation import empty, zeros
from shapedb.support.compiled import kernel, short_kernel

#: F, of shape (POWERS, RINGS, 2 * TOP_ORDER + 1). The last axis runs from the order -TOP_ORDER to TOP_ORDER.
Directions: TypeAlias = NDArray[np.complex64]

# h = 0 uses position alone, h = 1 tells the shape's side from the background's, h = 2 gives a stroke's axis, and h = 4
# a pair of axes at right angles.
POWERS = 4
_POWER_WEIGHTS = np.array([0.5, 0.8, 1.0, 0.5])
RINGS, TOP_ORDER = 10, 20
RING_RADII = np.linspace(0.1, 1.9, RINGS)
# The blur across the rings and along them, in RMS radii. It is about the width of a bold stroke in a dense glyph.
_BLUR = 0.13
_STEP, _ROWS = 0.1, 28
# The profiles are slightly narrower than the blur, because sharing a point between two rows already blurs it.
_PROFILES = np.exp(-0.5 * ((np.arange(_ROWS) * _STEP - RING_RADII[:, None]) / 0.125) ** 2).astype(np.float32)
ATTENUATION = np.exp(-0.5 * (_BLUR * np.arange(TOP_ORDER + 1) / RING_RADII[:, None]) ** 2) / np.sqrt(
    RING_RADII[:, None] + 0.1
)
# Real and imaginary parts of u^-k are kept apart, in rows of a length that fills vector registers.
_HALF = 24
# Points on outlines are 0.02 radii apart, so every second one is still far closer than the blur.
_MOST_POINTS = 512

# The invariant vector takes h = 0 and 2 on the rings that hold most ink, up to the order that the blur leaves there.
_TOP_ORDERS = np.array([-1, 4, 5, 7, 8, 10, 11, 12, -1, -1])
INVARIANTS = int((3 * _TOP_ORDERS[_TOP_ORDERS >= 0] + 2).sum())
# This is added before a square root, which would otherwise amplify the slightest departure from a symmetry.
_FLOOR = 0.002


@short_kernel
def direction_moments(points: Complex, offsets: Integers, signs: Real) -> Directions:
    """Compute F for the evenly sampled, counter-clockwise rings `points[offsets[i]:offsets[i + 1]]`.

    `signs` has +1 for each part and -1 for each hole. The rings may have any position and size.
    """
    sums = _sums_by_radius(points, offsets, signs)
    on_rings = zeros((RINGS, sums.shape[1]), np.float32)
    for ring in range(RINGS):
        for row in range(_ROWS):
            share = _PROFILES[ring, row]
            for i in range(sums.shape[1] if share > 1e-4 else 0):
                on_rings[ring, i] += share * sums[row, i]
    moments = empty((POWERS, RINGS, 2 * TOP_ORDER + 1), np.complex64)
    energy = 1e-30
    for power in range(POWERS):
        for ring in range(RINGS):
            real_part = on_rings[ring, 2 * _HALF * max(2 * power - 1, 0) :]
            imaginary_part = on_rings[ring, 2 * _HALF * 2 * power :]
            for k in range(TOP_ORDER + 1):
                weight = _POWER_WEIGHTS[power] * ATTENUATION[ring, k]
                a = complex(real_part[k], real_part[_HALF + k]) * weight
                b = complex(imaginary_part[k], imaginary_part[_HALF + k]) * (weight if power else 0.0)
                moments[power, ring, TOP_ORDER + k] = a + 1j * b
                moments[power, ring, TOP_ORDER - k] = a.conjugate() + 1j * b.conjugate()
                energy += (abs_squared(a) + abs_squared(b)) * 2 if k else abs_squared(a + 1j * b)
    factor = np.float32(1 / np.sqrt(energy))
    for power in range(POWERS):
        for ring in range(RINGS):
            for k in range(2 * TOP_ORDER + 1):
                moments[power, ring, k] *= factor
    return moments


@kernel
def _sums_by_radius(points: Complex, offsets: Integers, signs: Real) -> Singles:
    """S[row, c, k] = sum(hat(|z| / STEP - row) c u^-k), for c in 1 and the two parts of each (t / u)^h.

    The last two axes are flattened.
    """
    centre = mean_of(points)
    energy = 1e-24
    for point in points:
        energy += abs_squared(point - centre)
    inverse_scale = np.sqrt(len(points) / energy)
    stride = 2 if len(points) > _MOST_POINTS else 1
    sums = zeros((_ROWS, (2 * POWERS - 1) * 2 * _HALF), np.float32)
    waves = zeros(2 * _HALF, np.float32)
    factors = empty(2 * POWERS - 1, np.float32)
    factors[0] = 1
    for outline in range(len(signs)):
        start, stop = offsets[outline], offsets[outline + 1]
        for i in range(start, stop, stride):
            z = (points[i] - centre) * inverse_scale
            radius = np.sqrt(abs_squared(z))
            inverse = z.conjugate() * (1 / max(radius, 1e-9))
            tangent = points[i + 1 if i + 1 < stop else start] - points[i - 1 if i > start else stop - 1]
            # At the tip of a stroke the tangent has almost no length. It is then not normalized, so it counts for
            # little.
            direction = tangent * inverse * (signs[outline] / max(np.sqrt(abs_squared(tangent)), 0.004))
            for power in range(1, POWERS):
                factors[2 * power - 1], factors[2 * power] = direction.real, direction.imag
                direction *= direction
            even, odd, twice = 1 + 0j, inverse, inverse * inverse
            for k in range(0, TOP_ORDER + 1, 2):
                waves[k], waves[_HALF + k] = even.real, even.imag
                waves[k + 1], waves[_HALF + k + 1] = odd.real, odd.imag
                even, odd = even * twice, odd * twice
            position = min(radius / _STEP, _ROWS - 1.001)
            row = int(position)
            # With a stride of 2, the last point of an odd outline has half the mass. The mass fades toward the centre,
            # where u is undefined.
            mass = min(stride, stop - i) * min(radius / 0.02, 1.0)
            for side in range(2):
                share = np.float32(mass * (position - row if side else 1 - (position - row)))
                for channel in range(2 * POWERS - 1):
                    target, amount = sums[row + side, 2 * _HALF * channel :], share * factors[channel]
                    for k in range(2 * _HALF):
                        target[k] += amount * waves[k]
    return sums


@kernel
def invariants(moments: Directions) -> Real:
    """A vector of INVARIANTS numbers that no rotation or reflection changes, called the shape's layout.

    With m = sqrt(|F| + FLOOR), it holds (m[k] + m[-k]) / sqrt(2). For h = 2 it also holds |m[k] - m[-k]| / sqrt(2),
    which is zero for h = 0.
    """
    vector = empty(INVARIANTS, np.float64)
    position = 0
    for power in (0, 2):
        for ring in range(RINGS):
            for k in range(_TOP_ORDERS[ring] + 1):
                ahead = np.sqrt((np.sqrt(abs_squared(complex(moments[power, ring, TOP_ORDER + k]))) + _FLOOR) / 2)
                behind = np.sqrt((np.sqrt(abs_squared(complex(moments[power, ring, TOP_ORDER - k]))) + _FLOOR) / 2)
                vector[position] = ahead + behind
                position += 1
                if power and k:
                    vector[position] = abs(ahead - behind)
                    position += 1
    return vector
