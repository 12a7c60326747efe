"""Aligning pairs of silhouettes by cyclic dynamic time warping (DTW) of their height functions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from shapedb.matching.height_cache import HeightTable
from shapedb.matching.height_functions import CHANNELS, GROUPS, POINTS, UNIT, Channels, mirror_channels
from shapedb.matching.method import Invariances, Pairs
from shapedb.shape import Integers, Real
from shapedb.support import simd
from shapedb.support.allocation import empty
from shapedb.support.compiled import inlined, kernel

# A match of the silhouettes with their cracks bridged costs this much more.
_CRACK_PENALTY = 0.03
# The cost of repeating or skipping a point, in steps of a byte.
_WARP_PENALTY = round(0.08 * UNIT)
# An estimate checks whether to stop early after this many points.
_CHECK_EVERY = 8
_Flags = NDArray[np.bool_]


def exact_costs(table: HeightTable, first: Integers, second: Integers, invariances: Invariances) -> Real:
    """The DTW cost of the table's rows `first[i]` and `second[i]`, for each i, as the mean over both directions."""
    costs = np.empty(len(first))
    _exact_costs(table.channels, table.cracked, first, second, *invariances, costs)
    return costs


def estimated_costs(
    table: HeightTable, rows: Integers, pairs: Pairs, invariances: Invariances, weighting: Real, depth: int
) -> Real:
    """Quick estimates of `exact_costs`, from one direction. `pairs` are of positions in `rows`, which are the table's.

    A pair's score is `weighting[i, 0] + weighting[i, 1] * cost`. Among the pairs of one probe,
    only the `depth` lowest scores matter. The others are abandoned early, and their costs are extrapolated.
    That saves most if the likeliest pairs come first.
    """
    costs = np.empty(len(pairs.first))
    _estimated_costs(table.channels, table.cracked, rows, *pairs, *invariances, weighting, np.empty(depth), costs)
    return costs


@kernel
def _exact_costs(
    channels: Channels, cracked: _Flags, first: Integers, second: Integers, upright: bool, mirror: bool, costs: Real
) -> None:
    """Fill `costs` with each pair's least DTW cost over the variants and the allowed reflections."""
    flipped = empty((2, CHANNELS, POINTS), np.uint8)
    for pair in range(len(first)):
        a, b = first[pair], second[pair]
        best = np.inf
        for variant in range(2 if cracked[a] or cracked[b] else 1):
            own, other = channels[a, variant if cracked[a] else 0], channels[b, variant if cracked[b] else 0]
            penalty = variant * _CRACK_PENALTY
            for side in range(2 if mirror else 1):
                if side:
                    mirror_channels(own, flipped[0])
                    own = flipped[0]
                cost = 0.0
                for direction in range(2):
                    if cost + penalty < best:
                        cost += cyclic_dtw(other if direction else own, own if direction else other, upright) / 2
                best = min(best, cost + penalty)
        costs[pair] = best


@kernel
def _estimated_costs(
    channels: Channels,
    cracked: _Flags,
    rows: Integers,
    first: Integers,
    second: Integers,
    upright: bool,
    mirror: bool,
    weighting: Real,
    lowest: Real,
    costs: Real,
) -> None:
    """The kernel of `estimated_costs`. `lowest` holds the lowest scores so far, in ascending order."""
    flipped = empty((2, CHANNELS, POINTS), np.uint8)
    for pair in range(len(first)):
        a, b = rows[first[pair]], rows[second[pair]]
        if pair == 0 or first[pair] != first[pair - 1]:
            for rank in range(len(lowest)):
                lowest[rank] = np.inf
            for variant in range(2 if cracked[a] else 1):
                mirror_channels(channels[a, variant], flipped[variant])
        limit = (lowest[-1] - weighting[pair, 0]) / weighting[pair, 1]
        best = np.inf
        for variant in range(2 if cracked[a] or cracked[b] else 1):
            own_variant = variant if cracked[a] else 0
            other = channels[b, variant if cracked[b] else 0]
            penalty = variant * _CRACK_PENALTY
            for side in range(2 if mirror else 1):
                own = flipped[own_variant] if side else channels[a, own_variant]
                best = min(best, penalty + coarse_cyclic_dtw(own, other, upright, min(limit, best) - penalty))
        costs[pair] = best
        score, rank = weighting[pair, 0] + weighting[pair, 1] * best, len(lowest) - 1
        if score < lowest[rank]:
            while rank and lowest[rank - 1] > score:
                lowest[rank] = lowest[rank - 1]
                rank -= 1
            lowest[rank] = score


@kernel
def cyclic_dtw(first: Channels, second: Channels, upright: bool) -> float:
    """The mean cost of a point of `first`, when each is matched to one of `second` in order, from any start.

        T[i, j] = min(sum |first[:, i] - second[:, j]|, 0.5) + min over s in 0..3 of (T[i-1, j-s] + penalty |s - 1|)

    A row of T depends only on the row before, so all starts are computed at once in vector registers. The path may skip
    points of `second`, so the cost is not symmetric.
    """
    sums = _sums_of_heights(second)
    totals, penalty = simd.broadcast_uint16(0), simd.broadcast_uint16(_WARP_PENALTY)
    for i in range(first.shape[1]):
        by_one = simd.roll(totals)
        by_two = simd.roll(by_one)
        by_three = simd.saturating_add(simd.roll(by_two), penalty)
        warped = simd.saturating_add(simd.minimum(simd.minimum(totals, by_two), by_three), penalty)
        totals = simd.saturating_add(simd.minimum(by_one, warped), _costs_of_point(first, i, second, sums, upright))
    return float(simd.reduce_min(totals) / (UNIT * POINTS))


@kernel
def coarse_cyclic_dtw(first: Channels, second: Channels, upright: bool, limit: float) -> float:
    """An estimate of `cyclic_dtw` from every second point of `first`, each advancing 0 to 4 points of `second`.

    Once it exceeds `limit`, it is extrapolated from the points so far.
    """
    sums = _sums_of_heights(second)
    totals, penalty = simd.broadcast_uint16(0), simd.broadcast_uint16(_WARP_PENALTY // 2)
    for i in range(0, first.shape[1], 2):
        by_one = simd.roll(totals)
        by_two = simd.roll(by_one)
        by_three = simd.roll(by_two)
        far_off = simd.saturating_add(simd.minimum(totals, simd.roll(by_three)), penalty)
        warped = simd.saturating_add(simd.minimum(simd.minimum(by_one, by_three), far_off), penalty)
        totals = simd.saturating_add(simd.minimum(by_two, warped), _costs_of_point(first, i, second, sums, upright))
        if (i + 2) % _CHECK_EVERY == 0:
            cost, progress = simd.reduce_min(totals) / (UNIT * POINTS / 2), (i + 2) / POINTS
            if cost > limit:
                return float(cost / progress)
    return float(simd.reduce_min(totals) / (UNIT * POINTS / 2))


@inlined
def _sums_of_heights(channels: Channels) -> Any:
    sums = simd.broadcast_uint16(0)
    for channel in range(GROUPS):
        sums = simd.saturating_add(sums, simd.widen(simd.load_row(channels, channel)))
    return sums


@inlined
def _costs_of_point(first: Channels, i: int, second: Channels, sums: Any, upright: bool) -> Any:
    """min(sum |first[:, i] - second[:, j]|, 255), in lane j. `sums` are the `_sums_of_heights` of `second`.

    Only the positive differences are summed, which takes half the instructions. The negative ones follow from the sums.
    """
    positive, own_sum = simd.broadcast_uint8(0), 0
    for channel in range(GROUPS):
        own_sum += first[channel, i]
        difference = simd.saturating_subtract(simd.broadcast_uint8(first[channel, i]), simd.load_row(second, channel))
        positive = simd.saturating_add(positive, difference)
    costs = simd.widen(positive)
    negative = simd.saturating_subtract(simd.saturating_add(costs, sums), simd.broadcast_uint16(own_sum))
    costs = simd.saturating_add(costs, negative)
    if upright:
        for channel in range(GROUPS, CHANNELS):
            difference = simd.abs_difference(simd.broadcast_uint8(first[channel, i]), simd.load_row(second, channel))
            costs = simd.saturating_add(costs, simd.widen(difference))
    return simd.minimum(costs, simd.broadcast_uint16(255))
