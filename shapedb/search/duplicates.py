"""Groups of shapes that are the same up to pose."""

from functools import lru_cache

from scipy.cluster.hierarchy import DisjointSet

from shapedb.descriptors.geometry import Geometry
from shapedb.matching.overlay import Figure, gaps_when_aligned
from shapedb.search.query import Search
from shapedb.storage import schema
from shapedb.support.batches import batches
from shapedb.support.progress import Progress

_NEIGHBOURS = 12
# Copies within a tolerance t are, with room to spare, within these multiples of t by each method.
_REACH = {"pm": 5, "fast": 30}


def duplicate_groups(search: Search, tolerance: float, mirror: bool, progress: Progress) -> list[list[int]]:
    """The index suggests pairs. A pair is joined if, laid on each other, each follows the other closely."""

    @lru_cache(maxsize=1024)
    def figure(shape: int) -> Figure:
        return Figure(Geometry.decode(search.reader.blobs(schema.geometries, [shape])[shape]))

    ids = search.reader.ids()
    groups = DisjointSet()
    reach = _REACH[search.how.method] * tolerance + 0.01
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
    return all(gaps.max() <= tolerance and gaps.mean() <= tolerance / 5 for gaps in both_ways)
