"""The rotation and reflection that align two shapes, from the circular correlation of their ring moments."""

import numpy as np

from shapedb.descriptors.ring_moments import RINGS, edge_moments
from shapedb.descriptors.stored_geometry import Geometry
from shapedb.geometry.polygons import abs_squared, phasor_of
from shapedb.moments.orientation import correlation_peak_or_zero
from shapedb.shape import Complex, Real
from shapedb.support.allocation import zeros
from shapedb.support.compiled import kernel, short_kernel

ORDERS = 24
# A reflection is reported only if its misfit is below this share of the misfit without one.
MIRROR_MARGIN = 0.8
# Misfits that differ by less than this are equal but for rounding.
_ROUNDING = 2e-5


def pose_moments(geometry: Geometry, angle: float) -> Complex:
    """The (ORDERS, RINGS) ring moments of a stored geometry, rotated by `angle` radians.

    The high orders are attenuated, because deformation changes them most.
    """
    points, offsets, weights = geometry
    if len(offsets) == 2 and len(points) % 2 == 0:  # Every second point of one outline gives the same moments.
        points, weights = points[::2].copy(), 2 * weights[::2]
    return _pose_moments(points, weights, float(angle))


@short_kernel
def _pose_moments(points: Complex, weights: Real, angle: float) -> Complex:
    moments = edge_moments(points, weights, ORDERS)
    step, phasor = phasor_of(angle), 1 + 0j
    for order in range(ORDERS):
        for ring in range(RINGS):
            moments[order, ring] *= phasor * (1 / np.sqrt(1 + order / 2))
        phasor *= step
    return moments


@kernel
def correlation(first: Complex, second: Complex, mirrored: bool) -> Complex:
    """The terms whose sum of Re(terms[k] e^(-ikt)) is largest where `second`, rotated by t, is aligned with `first`.

    With `mirrored`, `second` is reflected first: z becomes -conj(z).
    """
    terms = zeros(ORDERS, np.complex128)
    for order in range(1, ORDERS):
        for ring in range(RINGS):
            other = second[order, ring]
            terms[order] += first[order, ring] * (other * (1 - 2 * (order % 2)) if mirrored else other.conjugate())
    return terms


@kernel
def misfit(first: Complex, second: Complex, upright: bool, mirrored: bool) -> tuple[float, float]:
    """The least sum of |first[k] - second[k] e^(ikt)|^2 for k from 1, and that t in radians. With `upright`, t is 0."""
    terms = correlation(first, second, mirrored)
    angle, height = correlation_peak_or_zero(terms, upright)
    energy = 0.0
    for order in range(1, ORDERS):
        for ring in range(RINGS):
            energy += abs_squared(first[order, ring]) + abs_squared(second[order, ring])
    return max(energy - 2 * height, 0.0), angle if height > 1e-7 else 0.0


@short_kernel
def best_pose(first: Complex, second: Complex, upright: bool, mirror: bool) -> tuple[float, float, bool]:
    """The misfit, angle and reflection of the best allowed pose. A near tie goes to the pose without a reflection."""
    plain, angle = misfit(first, second, upright, False)
    if mirror:
        flipped, flipped_angle = misfit(first, second, upright, True)
        if flipped < MIRROR_MARGIN * plain - _ROUNDING:
            return flipped, flipped_angle, True
    return plain, angle, False


@short_kernel
def pose_penalty(first: Complex, second: Complex, upright: bool, mirror: bool) -> float:
    """How much worse the best allowed pose fits than the best of all poses. It is 0 if that one is allowed."""
    allowed = misfit(first, second, upright, False)[0]
    if mirror:
        allowed = min(allowed, misfit(first, second, upright, True)[0])
    penalty = allowed - min(misfit(first, second, False, False)[0], misfit(first, second, False, True)[0])
    return max(penalty - 1e-12, 0.0)
