"""Choosing the nearest candidates of each probe, from the distances of pairs."""

import numpy as np
from numpy.typing import NDArray

from shapedb.shape import Integers, Real
from shapedb.support.allocation import empty
from shapedb.support.compiled import full, keep_lowest, short_kernel


@short_kernel
def among_nearest(distances: Real, probes: Integers, count: int) -> NDArray[np.bool_]:
    """Flag the pairs that are among the `count` nearest of their probe, ties included.

    Pair i has the distance `distances[i]` and the probe number `probes[i]`. `probes` is in ascending order.
    """
    flags, start = empty(len(probes), np.bool_), 0
    while start < len(probes):
        stop = start
        while stop < len(probes) and probes[stop] == probes[start]:
            stop += 1
        limit = np.inf
        if 0 < count < stop - start:
            lowest = full(count, np.inf)
            for i in range(start, stop):
                keep_lowest(lowest, distances[i])
            limit = lowest[-1]
        for i in range(start, stop):
            flags[i] = count > 0 and distances[i] <= limit
        start = stop
    return flags
