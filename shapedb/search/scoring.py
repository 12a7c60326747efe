"""Comparing probes with stored shapes, given by their ids."""

import itertools
import threading
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TypeVar, cast

import numpy as np

from shapedb.descriptors.registry import GEOMETRY
from shapedb.index.base import valid_blobs
from shapedb.matching.method import Candidates, Invariances, Method, Pairs, Probe
from shapedb.search.blob_cache import BlobCache
from shapedb.search.ranking import NOTHING, Ranking
from shapedb.shape import Integers
from shapedb.storage.reader import Reader, missing_landmarks_of
from shapedb.storage.schema import ShapeRow

Value = TypeVar("Value")

# How many stored shapes, and how many pairs, are compared at once. These bound memory.
AT_ONCE = 4096
_PAIRS_AT_ONCE = 1 << 18


class Scorer:
    """Reads the descriptors of stored shapes from one snapshot, and compares probes with them by one method.

    `cache` must be of the snapshot's revision.
    """

    def __init__(
        self, reader: Reader, method: Method, invariances: Invariances, cache: BlobCache | None = None
    ) -> None:
        self._reader, self.method, self.invariances = reader, method, invariances
        self._cache = cache or BlobCache()
        # A method may fetch from several threads, and a connection serves one at a time.
        self._reading = threading.Lock()

    def score(self, probes: Sequence[Probe], lists: list[Integers], k: int, exact_count: int) -> list[Ranking]:
        """Rank the ids in `lists[i]` by their distance from `probes[i]`, and keep the nearest `k` of each.

        After the first `exact_count`, the distances may be estimates.
        """
        listed = np.concatenate(lists)
        wanted = np.unique(listed) if len(probes) > 1 else listed
        if len(probes) > 1 and (len(wanted) > AT_ONCE or len(listed) > _PAIRS_AT_ONCE):
            halves = np.s_[: len(probes) // 2], np.s_[len(probes) // 2 :]
            return [found for half in halves for found in self.score(probes[half], lists[half], k, exact_count)]
        ids, blobs = self._read(wanted)
        if not len(ids):
            return [NOTHING] * len(probes)
        pairs = _pairs(lists, listed, wanted, ids) if len(probes) > 1 else Pairs(0 * ids, np.arange(len(ids)))
        others = self._candidates(ids, blobs, None)
        found = self.method.ranking_distances(probes, others, pairs, self.invariances, exact_count, k)
        edges = np.searchsorted(pairs.first, np.arange(len(probes) + 1))
        return [Ranking.of(ids[pairs.second[a:b]], found[a:b], k) for a, b in itertools.pairwise(edges)]

    def candidates(self, ids: Integers, rows: Mapping[int, ShapeRow] | None = None) -> Candidates:
        """The stored shapes with these ids, which must exist. `rows` are their rows, if the caller has read them."""
        present, blobs = self._read(ids)
        if len(present) < len(ids):
            raise self._reader.damage_error()
        return self._candidates(ids, blobs, rows)

    def _candidates(self, ids: Integers, blobs: list[bytes], rows: Mapping[int, ShapeRow] | None) -> Candidates:
        def read_rows(wanted: list[int]) -> Mapping[int, ShapeRow]:
            with self._reading:
                return rows or self._reader.rows(wanted)

        def read_geometries(wanted: list[int]) -> dict[int, bytes]:
            with self._reading:
                return self._reader.blobs(GEOMETRY, wanted)

        def read_angles(wanted: list[int]) -> dict[int, float]:
            return {i: row.angle for i, row in read_rows(wanted).items()}

        def angles(positions: list[int]) -> list[float]:
            return self._complete(self._cache.angles.get(ids[positions].tolist(), read_angles))

        def geometries(positions: list[int]) -> list[bytes]:
            return self._complete(self._cache.blobs[GEOMETRY.name].get(ids[positions].tolist(), read_geometries))

        def missing_landmarks() -> list[tuple[int, ...]]:
            found = read_rows(ids.tolist())
            return list(map(missing_landmarks_of, self._complete([found.get(i) for i in ids.tolist()])))

        return Candidates(blobs, angles, geometries, missing_landmarks)

    def _read(self, wanted: Integers) -> tuple[Integers, list[bytes]]:
        """Those of the ids that are stored, and their blobs."""
        space = self.method.space
        blobs = self._cache.blobs[space.descriptor.name].get(wanted.tolist(), partial(valid_blobs, space, self._reader))
        if None not in blobs:
            return wanted, cast(list[bytes], blobs)
        return wanted[[blob is not None for blob in blobs]], [blob for blob in blobs if blob is not None]

    def _complete(self, values: list[Value | None]) -> list[Value]:
        if None in values:
            raise self._reader.damage_error()
        return cast(list[Value], values)


def _pairs(lists: list[Integers], listed: Integers, wanted: Integers, ids: Integers) -> Pairs:
    """Pair each probe with the position in `ids` of each shape on its list.

    A shape that no longer exists is skipped.
    """
    positions = np.full(len(wanted), -1)
    positions[np.searchsorted(wanted, ids)] = np.arange(len(ids))
    first = np.repeat(np.arange(len(lists)), [len(one) for one in lists])
    second = positions[np.searchsorted(wanted, listed)]
    return Pairs(first[second >= 0], second[second >= 0])
