"""Groups of shapes that are the same up to pose."""

import cmath
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree

from shapedb.descriptors.geometry import Geometry
from shapedb.matching.pose import best_pose, pose_moments
from shapedb.moments.normalization import standardize
from shapedb.search.query import Search
from shapedb.shape import Complex
from shapedb.storage import schema
from shapedb.support.batches import batches
from shapedb.support.progress import Progress

_NEIGHBOURS = 12
# Copies within a tolerance t are, with room to spare, within these multiples of t by each method.
_REACH = {"pm": 5, "fast": 30}


class _Figure:
    def __init__(self, geometry: Geometry) -> None:
        self.moments = pose_moments(geometry, 0.0)
        self.points = standardize(geometry.points, geometry.weights).points
        rings = geometry._replace(points=self.points).outlines
        between = [(ring + (np.roll(ring, 1) - ring) * share) for ring in rings for share in np.arange(1, 8) / 8]
        self._tree = KDTree(np.concatenate([self.points, *between]).view(np.float64).reshape(-1, 2))

    def follows(self, points: Complex, tolerance: float) -> bool:
        """Whether all the points are within `tolerance` of this figure, and on average within a fifth of it."""
        gaps = self._tree.query(points.view(np.float64).reshape(-1, 2))[0]
        return bool(gaps.max() <= tolerance and gaps.mean() <= tolerance / 5)


def duplicate_groups(search: Search, tolerance: float, mirror: bool, progress: Progress) -> list[list[int]]:
    """The index suggests pairs. A pair is joined if, laid on each other, each follows the other closely."""

    @lru_cache(maxsize=1024)
    def figure(shape: int) -> _Figure:
        return _Figure(Geometry.decode(search.reader.blobs(schema.geometries, [shape])[shape]))

    ids = search.reader.ids()
    groups = DisjointSet()
    reach = _REACH[search.how.method] * tolerance + 0.01
    for number, batch in enumerate(batches(ids, 256)):
        progress(256 * number, len(ids))
        for shape, near in zip(batch, search.rank(search.probes_of(batch), _NEIGHBOURS), strict=True):
            for other in near.ids[near.distances <= reach].tolist():
                joined = shape in groups and other in groups and groups.connected(shape, other)
                if other != shape and not joined and _same(figure, shape, other, tolerance, mirror):
                    groups.add(shape)
                    groups.add(other)
                    groups.merge(shape, other)
    progress(len(ids), len(ids))
    return sorted(sorted(group) for group in groups.subsets())


def _same(figure: Callable[[int], _Figure], one: int, other: int, tolerance: float, mirror: bool) -> bool:
    first, second = figure(one), figure(other)
    _, angle, mirrored = best_pose(first.moments, second.moments, False, mirror)
    turn = cmath.exp(1j * angle)
    there = (-second.points.conj() if mirrored else second.points) * turn
    back = -(first.points / turn).conj() if mirrored else first.points / turn
    return first.follows(there, tolerance) and second.follows(back, tolerance)
