"""Removing position and size."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from shapedb.errors import InputError
from shapedb.geometry.polygons import abs_squared
from shapedb.shape import Complex, Real, as_points, as_weights
from shapedb.support.allocation import empty
from shapedb.support.compiled import short_kernel


class Normalized(NamedTuple):
    """Points at the origin with an RMS radius of 1. `points * scale + centroid` gives back the originals.

    Attributes:
        points: The normalized points, as complex numbers.
        centroid: The centroid that they had.
        scale: The RMS radius that they had.
    """

    points: Complex
    centroid: complex
    scale: float


def normalize(points: ArrayLike, weights: ArrayLike | None = None) -> Normalized:
    """Move the centroid to the origin and scale the RMS radius to 1.

    Args:
        points: (N, 2) coordinates, or N complex numbers.
        weights: The points' N masses, none negative. Equal by default.

    Returns:
        The normalized points, without those that weigh nothing, and the centroid and scale that were removed.

    Raises:
        InputError: The points or weights are malformed or not finite, or fewer than two points are distinct.

    >>> normalize([(1, 5), (5, 5)])
    Normalized(points=array([-1.+0.j,  1.+0.j]), centroid=(3+5j), scale=2.0)
    """
    return standardize(*weighted(points, weights))


def weighted(points: ArrayLike, weights: ArrayLike | None) -> tuple[Complex, Real]:
    """Check N points and their weights, and return them as complex points and masses that sum to 1.

    Points that weigh nothing are dropped. Raises InputError if either argument is malformed.
    """
    z = as_points(points)
    if weights is None:
        return z, np.full(len(z), 1 / len(z))
    masses = as_weights(weights, len(z))
    masses /= masses.max()
    return z[masses > 0], masses[masses > 0] / masses.sum()


def standardize(points: Complex, weights: Real) -> Normalized:
    """`normalize` without its checks, for complex points whose weights sum to 1."""
    normalized = Normalized(*_standardize(points, weights))
    if not normalized.scale > 0:
        raise InputError("there is only one distinct point")
    return normalized


@short_kernel
def _standardize(points: Complex, weights: Real) -> tuple[Complex, complex, float]:
    """(z - c) / s, c and s, where c = sum of w z, and s^2 = sum of w |z - c|^2."""
    # Measuring from one of the points keeps precision far from the origin.
    mean, variance = 0j, 0.0
    for i in range(len(points)):
        mean += weights[i] * (points[i] - points[0])
    centred = empty(len(points), np.complex128)
    for i in range(len(points)):
        centred[i] = points[i] - points[0]
    for i in range(len(points)):
        centred[i] -= mean
        variance += weights[i] * abs_squared(centred[i])
    scale = np.sqrt(variance)
    for i in range(len(points)):
        centred[i] *= 1 / scale
    return centred, points[0] + mean, scale
