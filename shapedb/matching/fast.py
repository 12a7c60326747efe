"""The `fast` method: the Euclidean distance between two invariant vectors.

The vectors ignore rotation and reflection. If a search forbids either, a penalty is added where a forbidden pose would
fit better than any allowed one.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from shapedb.descriptors import vector
from shapedb.descriptors.features import RECORD, Features, as_features
from shapedb.descriptors.registry import FEATURES
from shapedb.matching.method import ANY_POSE, Candidates, Invariances, Method, Pairs, Pose, Probe, Shortlist, Space
from shapedb.matching.prepared import ShapeBatch
from shapedb.matching.ring_correlation import pose_penalty
from shapedb.matching.selection import among_nearest
from shapedb.shape import Integers, Real, Singles
from shapedb.support.compiled import kernel
from shapedb.support.half_floats import Halves, squared_distance

# This scales the misfit of the ring moments to the squared distance of the vectors.
_POSE_WEIGHT = 7.0


class VectorMethod(Method):
    """The Euclidean distance over some columns of the stored vector."""

    descriptor = FEATURES

    def __init__(self, name: str, columns: slice, **indexing: Any) -> None:
        """`indexing` holds more fields of its `Space`."""

        def vectors(blobs: Sequence[bytes]) -> Singles:
            return as_features(blobs)["vector"][:, columns].astype(np.float32)

        self.name, self._columns = name, columns
        size = columns.stop - columns.start
        self.space = Space(name, size, FEATURES, vectors, lambda blob: len(blob) == RECORD.itemsize, **indexing)

    def shortlists(self, probe: Probe, k: int, most: int, invariances: Invariances, *, exact: bool) -> list[Shortlist]:
        # The penalty can be so large that the index's lower bound proves little, so a shortlist is quicker.
        return [] if invariances == ANY_POSE or exact else [Shortlist(self, max(k, most))]

    def distances(
        self, probes: Sequence[Probe], others: Candidates, pairs: Pairs, invariances: Invariances, k: int
    ) -> Real:
        batch = ShapeBatch(probes, others)
        first, second = batch.positions(pairs)
        found = vector_distances(as_features(batch.blobs), self._columns, first, second)
        if invariances == ANY_POSE:
            return found
        # The penalty only adds, so it is computed only for the pairs that may be among their probe's nearest.
        penalized = np.zeros(len(found), bool)
        while len(due := np.flatnonzero(among_nearest(found, first, k) & ~penalized)):
            due = np.flatnonzero(among_nearest(found, first, 2 * k + 10) & ~penalized)
            ones, others_due = first[due].tolist(), second[due].tolist()
            batch.fetch(ones + others_due)
            both = zip(map(batch.prepared, ones), map(batch.prepared, others_due), strict=True)
            penalties = np.array([pose_penalty(a.ring_moments, b.ring_moments, *invariances) for a, b in both])
            found[due], penalized[due] = np.sqrt(found[due] ** 2 + _POSE_WEIGHT * penalties), True
        return found

    def poses(self, probe: Probe, others: Candidates, invariances: Invariances) -> list[Pose]:
        return ShapeBatch([probe], others).poses(invariances)


METHOD = VectorMethod("fast", slice(0, vector.DIMENSIONS), version=2)


def vector_distances(features: Features, columns: slice, first: Integers, second: Integers) -> Real:
    """The Euclidean distance of the records `first[i]` and `second[i]`, over some `columns` of their vectors."""
    distances = np.empty(len(first))
    halves = features.view(np.uint16).reshape(len(features), -1)  # A record begins with its vector.
    _half_float_distances(halves, columns.start, columns.stop, first, second, distances)
    return distances


@kernel
def _half_float_distances(
    halves: Halves, start: int, stop: int, first: Integers, second: Integers, distances: Real
) -> None:
    for pair in range(len(first)):
        distances[pair] = np.sqrt(squared_distance(halves[first[pair]], halves[second[pair]], start, stop))
