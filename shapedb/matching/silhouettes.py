"""The cost of aligning the silhouettes of pairs of shapes, roughly or in full."""

import numpy as np
from numpy.typing import NDArray

from shapedb.descriptors.features import Features
from shapedb.matching.method import Freedom
from shapedb.matching.outline import CHANNELS, POINTS, Channels, cheapest_lap, heights, mirror_channels, rough_lap
from shapedb.shape import Integers, Real
from shapedb.support.compiled import in_threads, kernel

# What the match of the silhouettes without their cracks pays on top.
_CRACK_TOLL = 0.03
_Flags = NDArray[np.bool_]


class Silhouettes:
    """Each shape's heights are worked out once, for both views. `angles` is None unless rotation counts."""

    def __init__(self, features: Features, angles: Real | None) -> None:
        views = np.ascontiguousarray(features["views"])
        self._cracked = (views[:, 0] != views[:, 1]).any(axis=(1, 2))
        self._channels = np.empty((len(views), 2, CHANNELS, POINTS), np.uint8)
        #: Of each silhouette, in its own RMS radii.
        self.lengths = np.empty(len(views))
        turns = np.zeros(len(views)) if angles is None else angles
        _prepare(views, turns, self._cracked, self._channels, self.lengths)

    def costs(self, first: Integers, second: Integers, freedom: Freedom, *, both_ways: bool) -> Real:
        found = np.empty(len(first))

        def work(a: int, b: int) -> None:
            _costs(self._channels, self._cracked, first[a:b], second[a:b], *freedom, both_ways, found[a:b])

        in_threads(work, len(first), least=64)
        return found


@kernel
def _prepare(views: NDArray[np.int8], angles: Real, cracked: _Flags, channels: Channels, lengths: Real) -> None:
    """`heights`, for the first view of each shape, and for the second where it differs."""
    for i in range(len(views)):
        lengths[i] = heights(views[i, 0], angles[i], channels[i, 0])
        if cracked[i]:
            heights(views[i, 1], angles[i], channels[i, 1])


@kernel
def _costs(
    channels: Channels,
    cracked: _Flags,
    first: Integers,
    second: Integers,
    upright: bool,
    mirror: bool,
    both_ways: bool,
    costs: Real,
) -> None:
    """min over views and mirrorings of (lap(a, b) + lap(b, a)) / 2 + toll; or of rough_lap(a, b) + toll."""
    flipped = np.empty((2, CHANNELS, POINTS), np.uint8)
    for pair in range(len(first)):
        a, b = first[pair], second[pair]
        if mirror and (pair == 0 or a != first[pair - 1]):
            for view in range(2 if cracked[a] else 1):
                mirror_channels(channels[a, view], flipped[view])
        best = np.inf
        for view in range(2 if cracked[a] or cracked[b] else 1):
            own_view = view if cracked[a] else 0
            other = channels[b, view if cracked[b] else 0]
            toll = view * _CRACK_TOLL
            for side in range(2 if mirror else 1):
                own = flipped[own_view] if side else channels[a, own_view]
                cost = cheapest_lap(own, other, upright) if both_ways else rough_lap(own, other, upright)
                if both_ways:
                    # The way back is spared where the way there has already lost.
                    cost = (cost + cheapest_lap(other, own, upright)) / 2 if cost / 2 + toll < best else np.inf
                best = min(best, cost + toll)
        costs[pair] = best
