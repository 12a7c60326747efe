"""A seeded sample of a collection, and each of its shapes' nearest others within it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shapedb.config import DescribeOptions
from shapedb.errors import UsageError
from shapedb.matching.comparison import Comparison
from shapedb.matching.method import Pose
from shapedb.matching.registry import methods_for
from shapedb.search.scoring import Scorer
from shapedb.shape import Integers, Real
from shapedb.storage.reader import Filter, Reader
from shapedb.support.batches import batches
from shapedb.support.progress import Progress

NEIGHBOURS = 30
# The distances of this many neighbours are worked out in full. Estimates do for the rest, which only shape the map.
_WORKED_OUT = 8
# From each kind of vector, for a method that is too costly to try on every pair.
_CANDIDATES = 50
_BATCH = 64


class Neighbours(NamedTuple):
    """Row i has the places in the sample of shape i's nearest others, nearest first, and their distances."""

    places: Integers
    distances: Real


class Sample:
    """At most `most` of the shapes that pass a filter, in the order of their ids, and a method to compare them."""

    def __init__(
        self, reader: Reader, among: Filter, how: Comparison, options: DescribeOptions, most: int, seed: int
    ) -> None:
        every = np.array(reader.ids(among), np.int64)
        self.total = len(every)
        self.ids: Integers = np.sort(np.random.default_rng(seed).permutation(every)[:most])
        listed = self.ids.tolist()
        rows, described = reader.rows(listed), reader.descriptions(listed)
        self.rows, self.described = [rows[i] for i in listed], [described[i] for i in listed]
        self.how = how.settled(options, loose=2 * sum(row.loose for row in self.rows) > len(listed))
        method = self.how.matcher
        if method.shortlisted and method not in methods_for(options):
            raise UsageError(f"`{method.name}` serves single queries, and cannot map a collection")
        if any(method.descriptor.name not in each.blobs for each in self.described):
            raise reader.damage()
        self._probes = [self.how.probe(each, options) for each in self.described]
        self._scorer = Scorer(reader, method, self.how.freedom)

    def __len__(self) -> int:
        return len(self.ids)

    def neighbours(self, progress: Progress) -> Neighbours:
        count = max(min(NEIGHBOURS, len(self) - 1), 0)
        places, distances = np.zeros((len(self), count), np.int64), np.zeros((len(self), count))
        vectors = self._vectors() if self.how.matcher.shortlisted and count else []
        for batch in batches(range(len(self) if count else 0), _BATCH):
            progress(batch[0], len(self))
            lists = [self.ids[self._candidates(place, vectors)] for place in batch]
            rankings = self._scorer.score([self._probes[place] for place in batch], lists, count, _WORKED_OUT)
            for place, ranking in zip(batch, rankings, strict=True):
                self._check(place, ranking.distances, count)
                places[place], distances[place] = np.searchsorted(self.ids, ranking.ids), ranking.distances
        progress(len(self), len(self))
        return Neighbours(places, distances)

    def distances_from(self, place: int, others: Integers) -> Real:
        """From one shape to some others, whose places must rise."""
        [ranking] = self._scorer.score([self._probes[place]], [self.ids[others]], len(others), len(others))
        self._check(place, ranking.distances, len(others))
        return ranking.distances[np.argsort(ranking.ids)]

    def poses_on(self, place: int, others: Integers) -> list[Pose]:
        """What lays each of some shapes on one."""
        return self.how.matcher.poses(self._probes[place], self._scorer.candidates(self.ids[others]), self.how.freedom)

    def _check(self, place: int, distances: Real, wanted: int) -> None:
        if len(distances) < wanted or not np.isfinite(distances).all():
            raise UsageError(f"`{self.how.method}` cannot compare {self.rows[place].name} with the other shapes")

    def _vectors(self) -> list[Real]:
        return [
            space.vectors([each.blobs[space.descriptor.name] for each in self.described]).astype(np.float64)
            for space in self.how.matcher.spaces
        ]

    def _candidates(self, place: int, spaces: Sequence[Real]) -> Integers:
        others = np.delete(np.arange(len(self)), place)
        if not spaces:
            return others
        gaps = (np.einsum("ij,ij->i", vectors, vectors) - 2 * vectors @ vectors[place] for vectors in spaces)
        return np.unique([others[np.argsort(gap[others], kind="stable")[:_CANDIDATES]] for gap in gaps])
