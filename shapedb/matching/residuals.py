"""The point-by-point distances between two aligned shapes, by which a changed file's shapes are recognised."""

import cmath

import numpy as np
from scipy.spatial import KDTree

from shapedb.descriptors.stored_geometry import Geometry
from shapedb.matching.ring_correlation import best_pose, pose_moments
from shapedb.moments.normalization import standardize
from shapedb.shape import Complex, Real, coordinates

# Each edge gets points at these shares of its length, so that the nearest point is about as near as the edge itself.
_BETWEEN = np.arange(1, 8) / 8


class PointTree:
    """A stored geometry, centred and at an RMS radius of 1, with a k-d tree of its points."""

    def __init__(self, geometry: Geometry) -> None:
        self.moments = pose_moments(geometry, 0.0)
        self.points, self.offsets = standardize(geometry.points, geometry.weights).points, geometry.offsets
        rings = geometry._replace(points=self.points).outlines
        between = [ring + (np.roll(ring, 1) - ring) * share for ring in rings for share in _BETWEEN]
        self._tree = KDTree(coordinates(np.concatenate([self.points, *between])))

    def residuals(self, points: Complex) -> Real:
        """The distance from each of `points` to this shape, in RMS radii."""
        return np.asarray(self._tree.query(coordinates(points))[0])


def residuals_in_pose(first: PointTree, second: PointTree, linear: complex, translation: complex) -> tuple[Real, Real]:
    """The distances of the second shape's points from the first, and of the first's from the second.

    The second shape is first mapped by z -> linear z + translation.
    """
    return first.residuals(second.points * linear + translation), second.residuals(
        (first.points - translation) / linear
    )


def residuals_when_aligned(first: PointTree, second: PointTree, *, mirror: bool) -> tuple[Real, Real]:
    """The same two arrays as `residuals_in_pose`, in the pose that fits best. `mirror` allows a reflection."""
    _, angle, mirrored = best_pose(first.moments, second.moments, False, mirror)
    linear = cmath.exp(1j * angle)
    if not mirrored:
        return residuals_in_pose(first, second, linear, 0j)
    return first.residuals(-second.points.conj() * linear), second.residuals(-(first.points / linear).conj())
