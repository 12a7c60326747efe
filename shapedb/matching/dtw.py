"""Aligning pairs of silhouettes by cyclic dynamic time warping (DTW) of their height functions."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from shapedb.matching.height_functions import CHANNELS, GROUPS, POINTS, UNIT, Channels, mirror_channels
from shapedb.support import simd
from shapedb.support.allocation import empty, zeros
from shapedb.support.compiled import inlined, kernel
from shapedb.support.simd import COLUMNS

# A match of the silhouettes with their cracks bridged costs this much more.
_CRACK_PENALTY = 0.03
# The cost of repeating or skipping a point, in steps of a byte.
_WARP_PENALTY = round(0.08 * UNIT)
# An estimate checks whether to stop early after this many points.
_CHECK_EVERY = 8
# The stride and the warp of an estimate, and of the screening that goes before it. See `_strided_dtw`.
_ESTIMATE, _SCREENING = (2, 1), (8, 3)
# Screening rules out an alignment whose cost is this many times the limit. It seldom overestimates by more.
_SCREENING_MARGIN = 1.1

#: What `prepare_query` makes.
Query: TypeAlias = tuple[Channels, Channels, NDArray[np.uint16]]


@kernel
def exact_cost(first: Channels, second: Channels, upright: bool, mirror: bool) -> float:
    """The least DTW cost over the variants and the allowed reflections, as the mean over both directions.

    `first` and `second` each hold one variant of a silhouette, or two if it has cracks.
    """
    flipped, best = empty((CHANNELS, POINTS), np.uint8), np.inf
    for variant in range(max(len(first), len(second))):
        own, other = first[min(variant, len(first) - 1)], second[min(variant, len(second) - 1)]
        penalty = variant * _CRACK_PENALTY
        for side in range(2 if mirror else 1):
            if side:
                mirror_channels(own, flipped)
                own = flipped
            cost = 0.0
            for direction in range(2):
                if cost + penalty < best:
                    cost += cyclic_dtw(other if direction else own, own if direction else other, upright) / 2
            best = min(best, cost + penalty)
    return best


@kernel
def prepare_query(variants: Channels) -> Query:
    """A silhouette's variants, their mirror images, and the `_sums_by_column` of each variant and its mirror image."""
    flipped, sums = empty(variants.shape, np.uint8), zeros((len(variants), 2, POINTS), np.uint16)
    for variant in range(len(variants)):
        mirror_channels(variants[variant], flipped[variant])
        for side in range(2):
            _sums_by_column(flipped[variant] if side else variants[variant], sums[variant, side])
    return variants, flipped, sums


@kernel
def estimated_cost(query: Query, second: Channels, upright: bool, mirror: bool, limit: float) -> float:
    """A quick estimate of `exact_cost`, from one direction. Above `limit` it is rough."""
    (first, flipped, sums), best = query, np.inf
    for variant in range(max(len(first), len(second))):
        own, other = min(variant, len(first) - 1), second[min(variant, len(second) - 1)]
        penalty, other_sums = variant * _CRACK_PENALTY, _sums_by_lane(other)
        for side in range(2 if mirror else 1):
            compared = flipped[own] if side else first[own], sums[own, side], other, other_sums, upright
            cost, cutoff = 0.0, _SCREENING_MARGIN * limit - penalty
            if cutoff < np.inf:
                cost = _strided_dtw(compared, _SCREENING, np.inf)
            if cost <= cutoff:
                cost = _strided_dtw(compared, _ESTIMATE, min(limit, best) - penalty)
            best = min(best, cost + penalty)
    return best


@kernel
def cyclic_dtw(first: Channels, second: Channels, upright: bool) -> float:
    """The mean cost of a point of `first`, when each is matched to one of `second` in order, from any start.

        T[i, j] = min(sum |first[:, i] - second[:, j]|, 0.5) + min over s in 0..3 of (T[i-1, j-s] + penalty |s - 1|)

    A row of T depends only on the row before, so all starts are computed at once in vector registers. The path may skip
    points of `second`, so the cost is not symmetric.
    """
    own_sums, sums = zeros(POINTS, np.uint16), _sums_by_lane(second)
    _sums_by_column(first, own_sums)
    # A total grows by at most 255 for each point, so it cannot overflow.
    totals, penalty = simd.broadcast_uint16(0), simd.broadcast_uint16(_WARP_PENALTY)
    for i in range(first.shape[1]):
        costs = _costs_of_point(first, own_sums, COLUMNS[i], second, sums, upright)
        by_one = simd.roll(totals)
        by_two = simd.roll(by_one)
        by_three = simd.add(simd.roll(by_two), penalty)
        warped = simd.add(simd.minimum(simd.minimum(totals, by_two), by_three), penalty)
        totals = simd.add(simd.minimum(by_one, warped), costs)
    return float(simd.reduce_min(totals) / (UNIT * POINTS))


@inlined
def _strided_dtw(compared: tuple[Any, ...], steps: tuple[int, int], limit: float) -> float:
    """An estimate of `cyclic_dtw` from some of the first silhouette's points. Beyond `limit`, it is extrapolated.

    `steps` is a stride and a warp. The points are a stride apart. Each advances in the second silhouette by the
    stride, and by up to two warps more or less.
    """
    (first, own_sums, second, sums, upright), (stride, warp) = compared, steps
    totals, penalty = simd.broadcast_uint16(0), simd.broadcast_uint16(_WARP_PENALTY * warp // stride)
    for i in range(0, first.shape[1], stride):
        costs = _costs_of_point(first, own_sums, COLUMNS[i], second, sums, upright)
        shortest = _rolled(totals, stride - 2 * warp)
        short = _rolled(shortest, warp)
        even = _rolled(short, warp)
        long = _rolled(even, warp)
        twice_warped = simd.add(simd.minimum(shortest, _rolled(long, warp)), penalty)
        warped = simd.add(simd.minimum(simd.minimum(short, long), twice_warped), penalty)
        totals = simd.add(simd.minimum(even, warped), costs)
        if limit < np.inf and (i + stride) % _CHECK_EVERY == 0:
            cost, progress = simd.reduce_min(totals) / (UNIT * POINTS / stride), (i + stride) / POINTS
            if cost > limit:
                return float(cost / progress)
    return float(simd.reduce_min(totals) / (UNIT * POINTS / stride))


@inlined
def _rolled(totals: Any, count: int) -> Any:
    for _ in range(count):
        totals = simd.roll(totals)
    return totals


@kernel
def _sums_by_column(channels: Channels, sums: NDArray[np.uint16]) -> None:
    """Add up each point's heights into `sums`, which start at 0."""
    for row in channels[:GROUPS]:
        for column in range(len(row)):
            sums[column] += row[column]


@inlined
def _sums_by_lane(channels: Channels) -> Any:
    """The same sums as a vector."""
    sums = simd.broadcast_uint16(0)
    for channel in range(GROUPS):
        sums = simd.add(sums, simd.widen(simd.load_row(channels, channel)))
    return sums


@inlined
def _costs_of_point(
    first: Channels, own_sums: NDArray[np.uint16], column: int, second: Channels, sums: Any, upright: bool
) -> Any:
    """For the point of `first` in `column`, and the point j of `second`: min(sum |difference|, 255), in lane j.

    Only the positive differences are summed, which takes half the instructions. The negative ones follow from the sums.
    """
    positive = simd.broadcast_uint8(0)
    for channel in range(GROUPS):
        own, other = simd.broadcast_uint8(first[channel, column]), simd.load_row(second, channel)
        positive = simd.saturating_add(positive, simd.saturating_subtract(own, other))
    costs = simd.widen(positive)
    costs = simd.add(costs, simd.saturating_subtract(simd.add(costs, sums), simd.broadcast_uint16(own_sums[column])))
    if upright:
        for channel in range(GROUPS, CHANNELS):
            own, other = simd.broadcast_uint8(first[channel, column]), simd.load_row(second, channel)
            costs = simd.add(costs, simd.widen(simd.abs_difference(own, other)))
    return simd.minimum(costs, simd.broadcast_uint16(255))
