"""Exact nearest-neighbour search by filter and refine: the index gives a lower bound, and the method the distance."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shapedb.index.indexes import Indexes
from shapedb.matching.method import Probe, Space
from shapedb.search.ranking import NOTHING, Ranking
from shapedb.search.scoring import AT_ONCE, Scorer
from shapedb.shape import Integers
from shapedb.storage.reader import Filter, Reader

# A filter that lets no more shapes through than this is answered from SQL alone.
_NARROW = 2000
# The relative error of a squared distance that an index computes in float32.
_ROUNDING = 4e-6


class _IndexHits(NamedTuple):
    """For each probe, the ids that the index returned, and a lower bound of the distance of all others.

    The bounds hold only if the index is `exact`.
    """

    lists: list[Integers]
    bounds: list[float]
    exact: bool


class NeighbourSearch:
    """Finds the nearest among the shapes of one snapshot that pass a filter.

    `exact` is the search option of that name.
    """

    def __init__(self, indexes: Indexes, reader: Reader, among: Filter, *, exact: bool) -> None:
        self._indexes, self._reader, self._among, self._exact = indexes, reader, among, exact
        self._head = reader.revision
        few = reader.ids(among, limit=_NARROW + 1) if among else None
        self._few = few if few is not None and len(few) <= _NARROW else None

    def nearest(self, scorer: Scorer, probes: Sequence[Probe], k: int, *, approximate: bool = False) -> list[Ranking]:
        """The `k` nearest shapes to each probe, by the scorer's method.

        The index is asked for more and more candidates until its bound proves that none is missing. A compressed index
        gives no bound, and is trusted. With `approximate`, the index's own order is enough, and the distances are
        meaningless.
        """
        method, space = scorer.method, scorer.method.space
        if self._few is not None or not method.is_indexed(scorer.invariances):
            return self._scan(scorer, probes, k)
        rankings, waiting = [NOTHING] * len(probes), list(range(len(probes)))
        count = k if approximate and not self._among else method.first_request(k)
        while waiting and (
            answers := self._query_index(space, batch := [probes[position] for position in waiting], count)
        ):
            if approximate and not self._among and all(len(ids) == min(k, self._head.shapes) for ids in answers.lists):
                return [Ranking(ids, np.zeros(len(ids))) for ids in answers.lists]
            trusted = approximate or (space.compressed and not answers.exact)
            unproven = []
            for position, found, bound in zip(
                waiting, scorer.score(batch, answers.lists, k, k), answers.bounds, strict=True
            ):
                rankings[position] = found
                if len(found.ids) < k:
                    proven = answers.exact and bound == math.inf
                else:
                    proven = trusted or bound > found.distances[-1]
                if not proven:
                    unproven.append(position)
            waiting, count = unproven, count * 4
        if waiting:
            for position, found in zip(waiting, self._scan(scorer, [probes[i] for i in waiting], k), strict=True):
                rankings[position] = found
        return rankings

    def _query_index(self, space: Space, probes: Sequence[Probe], count: int) -> _IndexHits | None:
        """Ask the index for `count` candidates of each probe. Returns None if it cannot answer."""
        index = self._indexes[space]
        if count > index.max_neighbours:
            return None
        if not index.is_at(self._head):
            index.sync()
        vectors = space.vectors([side.blobs[space.descriptor.name] for probe in probes for side in probe if side])
        if (found := index.search(vectors, count, exact=self._exact)) is None:
            return None
        last = found.squared_distances[:, -1].astype(np.float64).clip(0, 1e300)
        rounding = _ROUNDING * (2 * np.linalg.norm(vectors.astype(np.float64), axis=1) + np.sqrt(last)) ** 2
        bounds = np.where(found.ids[:, -1] < 0, np.inf, np.sqrt(np.maximum(last - rounding, 0)))
        lists = [ids[ids > 0] for ids in found.ids.reshape(len(probes), -1)]
        if len(vectors) > len(probes):  # A query and its mirror image may have found the same shape.
            lists = list(map(np.unique, lists))
        if self._among:
            passing = self._reader.filter_ids(np.unique(np.concatenate(lists)).tolist(), self._among)
            lists = [ids[np.isin(ids, passing)] for ids in lists]
        return _IndexHits(lists, bounds.reshape(len(probes), -1).min(axis=1).tolist(), found.exact)

    def _scan(self, scorer: Scorer, probes: Sequence[Probe], k: int) -> list[Ranking]:
        """Compare the probes with every shape that passes the filter."""
        best = [NOTHING] * len(probes)
        for chunk in self._reader.id_chunks(self._among) if self._few is None else [self._few]:
            for start in range(0, len(chunk), AT_ONCE):
                found = scorer.score(probes, [np.array(chunk[start : start + AT_ONCE])] * len(probes), k, k)
                best = [old.joined(new, k) for old, new in zip(best, found, strict=True)]
        return best
