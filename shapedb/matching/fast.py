"""The `fast` method: the Euclidean distance between two invariant vectors.

The vectors ignore rotation and reflection. If a search forbids either, a penalty is added where a forbidden pose would
fit better than any allowed one.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shapedb.descriptors import vector
from shapedb.descriptors.features import RECORD, Features, as_features
from shapedb.descriptors.registry import FEATURES
from shapedb.matching.method import ANY_POSE, Candidates, Invariances, Method, Pairs, Pose, Probe, Shortlist, Space
from shapedb.matching.prepared import ShapeBatch
from shapedb.matching.ring_correlation import pose_penalty
from shapedb.shape import Integers, Real, Singles
from shapedb.support.compiled import kernel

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
        found = vector_distances(batch.features, self._columns, first, second)
        if invariances == ANY_POSE:
            return found
        # The penalty only adds, so it is computed only for the pairs that may be among their probe's nearest.
        penalized = np.zeros(len(found), bool)
        while len(due := np.flatnonzero(among_nearest(found, first, k) & ~penalized)):
            due = np.flatnonzero(among_nearest(found, first, 2 * k + 10) & ~penalized)
            both = zip(*(batch.prepared(side[due], whole=True) for side in (first, second)), strict=True)
            penalties = np.array([pose_penalty(a.ring_moments, b.ring_moments, *invariances) for a, b in both])
            found[due], penalized[due] = np.sqrt(found[due] ** 2 + _POSE_WEIGHT * penalties), True
        return found

    def poses(self, probe: Probe, others: Candidates, invariances: Invariances) -> list[Pose]:
        return ShapeBatch([probe], others).poses(invariances)


METHOD = VectorMethod("fast", slice(0, vector.DIMENSIONS), version=2)


def among_nearest(distances: Real, probes: Integers, count: int) -> np.ndarray[tuple[int], np.dtype[np.bool_]]:
    """Flag the pairs that are among the `count` nearest of their probe, ties included.

    Pair i has the distance `distances[i]` and the probe number `probes[i]`. `probes` is in ascending order.
    """
    if not 0 < count < len(probes):
        return np.full(len(probes), count > 0)
    if probes[0] == probes[-1]:
        return np.asarray(distances <= np.partition(distances, count - 1)[count - 1])
    groups = np.split(np.arange(len(probes)), np.flatnonzero(np.diff(probes)) + 1)
    return np.concatenate([among_nearest(distances[group], probes[group], count) for group in groups])


def vector_distances(features: Features, columns: slice, first: Integers, second: Integers) -> Real:
    """The Euclidean distance of the records `first[i]` and `second[i]`, over some `columns` of their vectors."""
    distances = np.empty(len(first))
    halves = features.view(np.uint16).reshape(len(features), -1)  # A record begins with its vector.
    _half_float_distances(halves, columns.start, columns.stop, first, second, distances)
    return distances


@kernel
def _half_float_distances(
    halves: NDArray[np.uint16], start: int, stop: int, first: Integers, second: Integers, distances: Real
) -> None:
    for pair in range(len(first)):
        a, b = halves[first[pair], start:stop], halves[second[pair], start:stop]
        total = np.float64(0)
        for i in range(len(a)):
            difference = _single(a[i]) - _single(b[i])
            total += difference * difference
        distances[pair] = np.sqrt(total)


@kernel
def _single(half: np.uint16) -> np.float32:
    """The value of a half float's bits. Numba has no half floats, and NumPy converts them slowly."""
    # With its bits in a single float's places, the number is too small by the difference of the two exponent biases.
    bits = np.uint32((np.uint32(half) & 0x8000) << 16 | (np.uint32(half) & 0x7FFF) << 13)
    return bits.view(np.float32) * np.float32(2.0**112)
