"""Groups of shapes that are the same up to pose."""

import itertools
import logging
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from shapedb.descriptors.geometry import Geometry
from shapedb.descriptors.registry import GEOMETRY
from shapedb.index.indexes import Indexes
from shapedb.matching.overlay import Figure, gaps_when_aligned
from shapedb.matching.registry import methods_for
from shapedb.search.query import Search, SearchOptions, open_search
from shapedb.shape import Real
from shapedb.storage.reader import SizeRange
from shapedb.storage.schema import ShapeRow
from shapedb.support.batches import batches
from shapedb.support.progress import Progress

_NEIGHBOURS = 12


def duplicate_groups(
    indexes: Indexes, tolerance: float, mirror: bool, size_within: float | None, progress: Progress
) -> list[list[ShapeRow]]:
    # The index only suggests pairs, so the strongest method that needs no more than its index will do.
    method = [each for each in methods_for(indexes.store.settings.describe) if not each.shortlisted][-1]
    with open_search(indexes, SearchOptions(method=method.name, mirror=mirror or method.mirrors_by_default)) as search:
        groups = [sorted(search.reader.rows(ids).values()) for ids in _copies(search, tolerance, mirror, progress)]
    if size_within is None:
        return groups
    if any(len({row.unit is None for row in group}) > 1 for group in groups):
        logging.getLogger("shapedb").warning("--size-within parts copies that have a real size from those with none")
    return sorted(part for group in groups for part in _by_size(group, size_within))


def _copies(search: Search, tolerance: float, mirror: bool, progress: Progress) -> list[list[int]]:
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


def _by_size(rows: Sequence[ShapeRow], share: float) -> list[list[ShapeRow]]:
    """Part a group into those of two or more whose diameters are all within `share` of each other."""
    groups: list[list[ShapeRow]] = []
    for row in sorted(rows, key=lambda row: (row.unit is None, row.size.comparable)):
        span = SizeRange.around(groups[-1][0].size, share) if groups else None
        if span and span.real == (row.unit is not None) and row.size.comparable <= span.high:
            groups[-1].append(row)
        else:
            groups.append([row])
    return [sorted(group) for group in groups if len(group) > 1]
