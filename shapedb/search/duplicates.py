"""Groups of shapes that are the same up to pose: the connected components of the graph whose edges join copies.

The work grows with the number of shapes, and not of pairs. Identical geometries are compared once. Each geometry is
then compared with its nearest neighbours in other groups, by signature, until too many have proved not to be copies.
"""

import hashlib
import logging
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from shapedb.descriptors.registry import GEOMETRY
from shapedb.matching import copies
from shapedb.search.grouped_tree import NONE, GroupedTree
from shapedb.shape import Integers
from shapedb.storage.reader import Reader, SizeRange
from shapedb.storage.schema import ShapeRow
from shapedb.storage.store import Store
from shapedb.support.batches import batches
from shapedb.support.cores import run_in_threads
from shapedb.support.disjoint_sets import union
from shapedb.support.progress import Progress

# A geometry's search ends once this many of its neighbours are not its copies.
_MOST_MISSES = 16
# Neighbours are listed this many at a time. A longer list would be wasted on the members of a group that it joins.
_LISTED = 8
# In the second search, only this many members of each group can be neighbours.
_REPRESENTATIVES = 4
_DECODED_AT_ONCE = 128
# This many geometries search before the groups are brought up to date.
_QUERIES_AT_ONCE = 1 << 15
_LEAST_PAIRS_FOR_A_THREAD = 64
_UNSURE = (
    "%s of the %s shapes have too many look-alikes to compare with all, so their groups may be incomplete; "
    "a smaller --tolerance leaves fewer"
)


def duplicate_groups(
    store: Store, tolerance: float, mirror: bool, size_within: float | None, progress: Progress
) -> list[list[ShapeRow]]:
    """Groups of two or more rows that are copies of each other. The arguments are those of `ShapeDB.duplicates`."""
    with store.reading() as reader:
        grouped_ids = _grouped_ids(reader, tolerance, mirror, progress)
        rows = reader.rows(shape for group in grouped_ids for shape in group)
    groups = [[rows[shape] for shape in group] for group in grouped_ids]
    if size_within is None:
        return groups
    if any(len({row.unit is None for row in group}) > 1 for group in groups):
        logging.getLogger("shapedb").warning("--size-within separates copies with a real size from those with none")
    return sorted(part for group in groups for part in _by_size(group, size_within))


def _grouped_ids(reader: Reader, tolerance: float, mirror: bool, progress: Progress) -> list[list[int]]:
    """The ids of each group of two or more, in ascending order. Reading is the first half of `progress`."""
    ids = reader.ids()
    #: For each shape, the number of its geometry among the distinct ones.
    numbers: list[int] = []

    def distinct_blobs() -> Iterator[list[bytes]]:
        known: dict[bytes, int] = {}
        for batch in batches(ids, _DECODED_AT_ONCE):
            progress(len(numbers) // 2, len(ids))
            blobs, new = reader.blobs(GEOMETRY, batch), []
            if len(blobs) < len(batch):
                raise reader.damage_error()
            for shape in batch:
                if (digest := hashlib.sha256(blobs[shape]).digest()) not in known:
                    known[digest] = len(known)
                    new.append(blobs[shape])
                numbers.append(known[digest])
            yield new

    members: dict[int, list[int]] = {}
    if ids:
        components = _Components(copies.decode_all(distinct_blobs()), tolerance, mirror)
        unsure = components.find(lambda share: progress(int(len(ids) * (1 + share) / 2), len(ids)))
        if count := np.count_nonzero(np.isin(numbers, unsure)):
            logging.getLogger("shapedb").warning(_UNSURE, f"{count:,}", f"{len(ids):,}")
        for shape, group in zip(ids, components.groups[numbers].tolist(), strict=True):
            members.setdefault(group, []).append(shape)
    progress(len(ids), len(ids))
    return [group for group in members.values() if len(group) > 1]


class _Components:
    """Groups geometries. `groups` has the group of each, which is the number of one of its members."""

    def __init__(self, geometries: copies.Geometries, tolerance: float, mirror: bool) -> None:
        self._geometries, self._tolerance, self._mirror = geometries, tolerance, mirror
        self._tree = GroupedTree(copies.signatures(geometries, mirror))
        self.groups = np.arange(len(geometries.moments))
        #: The farthest neighbour that each geometry has tried. NONE at first, and once it has tried all within reach.
        self._last_tried = np.full(len(self.groups), NONE)

    def find(self, report: Callable[[float], None]) -> Integers:
        """Join the copies, and return the geometries whose search ended too early to be sure.

        `report` receives the share of the work that is done.
        """
        cut_short = self._search(self._tree.order, np.zeros(0, np.int64), report)
        # A large group of look-alikes can fill a geometry's lists, and hide a copy that lies behind it.
        by_group = np.argsort(self.groups, kind="stable")
        is_surplus = self.groups[by_group[_REPRESENTATIVES:]] == self.groups[by_group[:-_REPRESENTATIVES]]
        if is_surplus.any():
            cut_short = self._search(cut_short, by_group[_REPRESENTATIVES:][is_surplus], lambda _: None)
        # The signatures of nearly all copies are within one tolerance, so a search that got further has missed little.
        return np.asarray(cut_short[self._tree.distances(cut_short, self._last_tried[cut_short]) < self._tolerance])

    def _search(self, waiting: Integers, hidden: Integers, report: Callable[[float], None]) -> Integers:
        """Join the geometries `waiting` with their copies among all but the `hidden` ones.

        Returns those that had too many misses to try every neighbour that is within reach.
        """
        misses, last_tried, searching = np.zeros(len(self.groups), np.int64), self._last_tried, waiting
        radius, rounds = copies.reach(self._tolerance), 0
        while len(searching):
            for start in range(0, len(searching), _QUERIES_AT_ONCE):
                report(1 - (1 - start / len(searching) / 2) / 2**rounds)  # Each round counts as half of what is left.
                queries = searching[start : start + _QUERIES_AT_ONCE]
                found = self._tree.neighbours(queries, self.groups, hidden, last_tried[queries], _LISTED, radius)
                self._join(queries, found)
                misses[queries] += ((found != NONE) & (self.groups[found] != self.groups[queries, None])).sum(axis=1)
                last_tried[queries] = found[:, -1]
            searching = searching[(last_tried[searching] != NONE) & (misses[searching] < _MOST_MISSES)]
            rounds += 1
        return np.asarray(waiting[last_tried[waiting] != NONE])

    def _join(self, queries: Integers, neighbours: Integers) -> None:
        """Compare each query with its row of `neighbours`, and join the groups of the copies."""
        rows, columns = np.nonzero(neighbours != NONE)
        own, other = queries[rows], neighbours[rows, columns]
        first, second = np.minimum(own, other), np.maximum(own, other)
        once = np.sort(np.unique(first * len(self.groups) + second, return_index=True)[1])
        first, second, joined = first[once], second[once], np.zeros(len(once), bool)

        def compare(start: int, stop: int) -> None:
            # Each thread joins in a copy of the groups, only to skip the pairs that it has connected.
            part = np.s_[start:stop]
            joined[part] = copies.join_copies(
                self._geometries, first[part], second[part], self.groups.copy(), self._tolerance, self._mirror
            )

        run_in_threads(compare, len(first), least=_LEAST_PAIRS_FOR_A_THREAD)
        union(self.groups, first[joined], second[joined])


def _by_size(rows: Sequence[ShapeRow], share: float) -> list[list[ShapeRow]]:
    """Split a group into groups of two or more whose diameters are all within `share` of each other."""
    groups: list[list[ShapeRow]] = []
    for row in sorted(rows, key=lambda row: (row.unit is None, row.size.comparable_diameter)):
        span = SizeRange.around(groups[-1][0].size, share) if groups else None
        if span and span.has_unit == (row.unit is not None) and row.size.comparable_diameter <= span.high:
            groups[-1].append(row)
        else:
            groups.append([row])
    return [sorted(group) for group in groups if len(group) > 1]
