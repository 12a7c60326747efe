"""How far two figures are from each other, point by point, once one lies on the other."""

import cmath

import numpy as np
from scipy.spatial import KDTree

from shapedb.descriptors.geometry import Geometry
from shapedb.matching.pose import best_pose, pose_moments
from shapedb.moments.normalization import standardize
from shapedb.shape import Complex, Real, coordinates

# Points put into each edge, so that the nearest point is as near as the edge.
_BETWEEN = np.arange(1, 8) / 8


class Figure:
    def __init__(self, geometry: Geometry) -> None:
        self.moments = pose_moments(geometry, 0.0)
        self.points, self.offsets = standardize(geometry.points, geometry.weights).points, geometry.offsets
        rings = geometry._replace(points=self.points).outlines
        between = [ring + (np.roll(ring, 1) - ring) * share for ring in rings for share in _BETWEEN]
        self._tree = KDTree(coordinates(np.concatenate([self.points, *between])))

    def gaps(self, points: Complex) -> Real:
        """Each point's distance from this figure."""
        return np.asarray(self._tree.query(coordinates(points))[0])


def gaps_as_placed(first: Figure, second: Figure, turn: complex, move: complex) -> tuple[Real, Real]:
    """The second's gaps from the first, and the reverse, where a point z of the second lies at z * turn + move."""
    return first.gaps(second.points * turn + move), second.gaps((first.points - move) / turn)


def gaps_when_aligned(first: Figure, second: Figure, *, mirror: bool) -> tuple[Real, Real]:
    """The gaps from each figure to the other, in the pose that fits best."""
    _, angle, mirrored = best_pose(first.moments, second.moments, False, mirror)
    turn = cmath.exp(1j * angle)
    if not mirrored:
        return gaps_as_placed(first, second, turn, 0j)
    return first.gaps(-second.points.conj() * turn), second.gaps(-(first.points / turn).conj())
