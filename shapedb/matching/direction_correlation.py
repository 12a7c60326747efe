"""Aligning two shapes by the circular correlation of their direction moments, which take in holes and inner strokes."""

import numpy as np

from shapedb.descriptors.direction_moments import POWERS, RINGS, TOP_ORDER, Directions
from shapedb.matching.ring_correlation import MIRROR_MARGIN
from shapedb.moments.orientation import correlation_peak_or_zero
from shapedb.shape import Complex
from shapedb.support.allocation import empty, zeros
from shapedb.support.compiled import kernel, short_kernel

# Misfits that differ by less than this are equal but for the rounding of single floats.
_ROUNDING = 1e-4


@kernel
def misfit(first: Directions, second: Directions, upright: bool, mirrored: bool) -> tuple[float, float]:
    """The least 1 - Re sum(conj(F) G exp(-ika)) over the angle a, and that angle in radians.

    F is `first` and G is `second`, so this is half of their squared distance once G is rotated by a. With `upright`, a
    is 0. With `mirrored`, G is reflected first: z becomes -conj(z), and G becomes (-1)^(h + k) conj(G).
    """
    terms = _terms(first, second, mirrored)
    angle, height = correlation_peak_or_zero(terms, upright)
    return max(1 - height, 0.0), angle


@short_kernel
def best_pose(first: Directions, second: Directions, upright: bool, mirror: bool) -> tuple[float, float, bool]:
    """The least misfit of the allowed poses, and the angle and the reflection that align `second` with `first`.

    A near tie goes to the pose without a reflection.
    """
    plain, angle = misfit(first, second, upright, False)
    if not mirror:
        return plain, angle, False
    flipped, flipped_angle = misfit(first, second, upright, True)
    if flipped < MIRROR_MARGIN * plain - _ROUNDING:
        return flipped, flipped_angle, True
    return min(plain, flipped), angle, False


@kernel
def _terms(first: Directions, second: Directions, mirrored: bool) -> Complex:
    """The terms c[k] + conj(c[-k]) of the correlation, where c[k] sums conj(F) G over the powers and the rings."""
    sums = zeros(2 * TOP_ORDER + 1, np.complex64)
    for power in range(POWERS):
        sign = np.float32(-1 if power == 1 else 1)
        for ring in range(RINGS):
            own, other = first[power, ring], second[power, ring]
            if mirrored:
                for k in range(2 * TOP_ORDER + 1):
                    sums[k] += sign * (own[k] * other[k]).conjugate()
            else:
                for k in range(2 * TOP_ORDER + 1):
                    sums[k] += own[k].conjugate() * other[k]
    terms = empty(TOP_ORDER + 1, np.complex128)
    for k in range(TOP_ORDER + 1):
        both = sums[TOP_ORDER + k] + sums[TOP_ORDER - k].conjugate() if k else sums[TOP_ORDER]
        terms[k] = -both if mirrored and k % 2 else both
    return terms
