"""Groups of shapes that are the same up to pose."""

import itertools
from functools import lru_cache

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from shapedb.descriptors.geometry import Geometry
from shapedb.descriptors.registry import GEOMETRY
from shapedb.matching.overlay import Figure, gaps_when_aligned
from shapedb.search.query import Search
from shapedb.shape import Real
from shapedb.support.batches import batches
from shapedb.support.progress import Progress

_NEIGHBOURS = 12


def duplicate_groups(search: Search, tolerance: float, mirror: bool, progress: Progress) -> list[list[int]]:
    """The index suggests pairs. A pair is joined if, laid on each other, each follows the other closely."""

    @lru_cache(maxsize=1024)
    def figure(shape: int) -> Figure:
        return Figure(Geometry.decode(search.reader.blobs(GEOMETRY, [shape])[shape]))

    ids = search.reader.ids()
    groups = DisjointSet()
    reach = search.how.matcher.copy_reach * tolerance + 0.01
    for number, batch in enumerate(batches(ids, 256)):
        progress(256 * number, len(ids))
        for shape, near in zip(batch, search.rank(search.probes_of(batch), _NEIGHBOURS), strict=True):
            for other in near.ids[near.distances <= reach].tolist():
                joined = shape in groups and other in groups and groups.connected(shape, other)
                if other != shape and not joined and _same(figure(shape), figure(other), tolerance, mirror):
                    groups.add(shape)
                    groups.add(other)
                    groups.merge(shape, other)
    progress(len(ids), len(ids))
    return sorted(sorted(group) for group in groups.subsets())


def _same(first: Figure, second: Figure, tolerance: float, mirror: bool) -> bool:
    """Whether each is everywhere within `tolerance` of the other, and on average within a fifth of it."""
    both_ways = gaps_when_aligned(first, second, mirror=mirror)
    return all(_follows(figure, gaps, tolerance) for figure, gaps in zip((second, first), both_ways, strict=True))


def _follows(figure: Figure, gaps: Real, tolerance: float) -> bool:
    """Each outline is judged on its own too, or a long rim would hide a different emblem or a wider hole."""
    if gaps.max() > tolerance or gaps.mean() > tolerance / 5:
        return False
    for start, stop in itertools.pairwise(figure.offsets):
        radius = float(figure.points[start:stop].std())
        # A small outline is held to a share of its own size, down to what rasters resolve. A speck is not judged.
        allowed = np.clip(2 * tolerance * radius, tolerance / 8, tolerance / 4)
        if radius > tolerance / 2 and gaps[start:stop].mean() > allowed:
            return False
    return True
