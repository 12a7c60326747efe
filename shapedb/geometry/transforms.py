"""Removing a ring's translation and scale, and its elongation."""

import numpy as np

from shapedb.geometry.polygons import abs_squared, mean_of
from shapedb.geometry.resampling import resample
from shapedb.shape import Complex
from shapedb.support.allocation import empty
from shapedb.support.compiled import kernel, short_kernel


@short_kernel
def resampled_normalized(ring: Complex, count: int) -> Complex:
    """`count` evenly spaced points of a ring, centred on the origin and scaled to an RMS radius of 1."""
    points = resample(ring, count)
    mean, sum_of_squares = mean_of(points), 1e-24
    for i in range(count):
        points[i] -= mean
        sum_of_squares += abs_squared(points[i])
    factor = np.sqrt(count / sum_of_squares)
    for i in range(count):
        points[i] *= factor
    return points


@kernel
def whitened(ring: Complex) -> Complex:
    """Stretch a ring from `resampled_normalized` until its spread is the same in every direction, and normalize it.

    The map is z - s conj(z). It stretches by at most a factor of ten, so that a line stays a line.
    """
    elongation = 0j
    for point in ring:
        elongation += point * point * (1 / len(ring))
    size = min(abs(elongation), 0.98)
    stretch = np.sqrt((1 + size) / (1 - size))
    shear = (stretch - 1) / (stretch + 1) / max(abs(elongation), 1e-12) * elongation
    stretched = empty(len(ring), np.complex128)
    for i in range(len(ring)):
        stretched[i] = ring[i] - shear * ring[i].conjugate()
    return resampled_normalized(stretched, len(ring))
