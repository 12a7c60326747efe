"""Kernels that order and select among a few hundred floats. They count and compare, and so need few branches."""

import numpy as np

from shapedb.shape import Integers, Singles
from shapedb.support import lanes
from shapedb.support.allocation import empty
from shapedb.support.compiled import kernel
from shapedb.support.lanes import LANES, padded


@kernel
def rank_order(values: Singles, count: int) -> Integers:
    """The stable argsort of `values[:count]`, in quadratic time. `values` must have room for whole vectors."""
    order, ranks = empty(count, np.int64), empty(padded(count), np.float32)
    for first in range(0, count, LANES):
        own, lesser = lanes.load(values, (first,)), lanes.broadcast(0)
        for other in range(count):
            lesser += lanes.less(lanes.load_one(values, (other,)), own)
        lanes.store(ranks, (first,), lesser)
    for rank in range(count):
        order[rank] = -1
    for i in range(count):
        rank = int(ranks[i])
        while order[rank] >= 0:  # Equal values have one rank.
            rank += 1
        order[rank] = i
    return order


@kernel
def smallest(values: Singles, count: int, wanted: int) -> Integers:
    """The positions of the `wanted` smallest of `values[:count]`, the smallest first.

    `values` must have room for whole vectors, which is overwritten. `wanted` is from 1 to `count`.
    """
    for i in range(count, padded(count)):
        values[i] = np.inf
    # The values are dealt into groups. At least `wanted` of them are no greater than that many of the groups' minima.
    groups = min(padded(wanted + wanted // 2), padded(count))
    minima = empty(groups, np.float32)
    for group in range(0, groups, LANES):
        least = lanes.broadcast(np.inf)
        for first in range(group, count, groups):
            least = lanes.minimum(least, lanes.load(values, (first,)))
        lanes.store(minima, (group,), least)
    bound = minima[rank_order(minima, groups)[wanted - 1]]
    positions, chosen = empty(padded(count), np.int64), empty(padded(count), np.float32)
    kept = 0
    for first in range(0, count, LANES):
        some = lanes.load(values, (first,))
        # Hundreds of values may equal the bound, so those pass only until there are enough.
        passed = lanes.at_most(some, bound) if kept < wanted else lanes.at_most(bound, some) ^ (1 << LANES) - 1
        while passed:
            position = first + lanes.lowest_bit(passed)
            positions[kept], chosen[kept] = position, values[position]
            kept, passed = kept + 1, passed & (passed - 1)
    order = rank_order(chosen, kept)[:wanted]
    for rank in range(len(order)):
        order[rank] = positions[order[rank]]
    return order
