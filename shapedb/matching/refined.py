"""The `refined` method: align outlines, or points where outlines say too little."""

from collections.abc import Callable, Sequence

import numpy as np

from shapedb.descriptors.features import STROKES, Features
from shapedb.descriptors.geometry import Geometry
from shapedb.descriptors.rings import RINGS
from shapedb.descriptors.silhouette import perimeter
from shapedb.matching import outline, points, pose
from shapedb.matching.outline import heights, outline_distance
from shapedb.matching.points import point_distance
from shapedb.matching.pose import forbidden_gain
from shapedb.shape import Complex, Integers, Real, Singles
from shapedb.support.compiled import in_threads, kernel

# What the match of the silhouettes without their cracks pays on top.
_CRACK_TOLL = 0.035
_VECTOR_WEIGHT, _POINT_WEIGHT, _POSE_WEIGHT = 0.05, 0.6, 7.0
# Intricate outlines differ more among their own kind, so their distances shrink by this power of length.
_INTRICACY = 0.15


class Figures:
    """Shapes made ready for comparison in pairs, which are given as two arrays of positions.

    Args:
        features: Each shape's record.
        angles: The turn from each shape's normalized geometry back to its source.
        geometries: Gives the geometry at some positions. Most comparisons need none.
    """

    def __init__(self, features: Features, angles: Real, geometries: Callable[[Integers], Sequence[Geometry]]) -> None:
        self._features, self._angles, self._geometries = features, angles, geometries
        self._vectors = features["vector"].astype(np.float32)

    def fast(self, first: Integers, second: Integers, *, upright: bool, mirror: bool) -> Real:
        """The distance between the vectors, plus a charge where only a forbidden pose fits."""
        distances = _vector_distances(self._vectors, first, second)
        if upright or not mirror:
            places, moments, _ = self._details(np.union1d(first, second), sketched=False)
            gains = _forbidden_gains(moments, places[first], places[second], upright, mirror)
            distances = np.sqrt(distances**2 + _POSE_WEIGHT * gains)
        return distances

    def refined(self, first: Integers, second: Integers, *, upright: bool, mirror: bool) -> Real:
        looseness = self._features["looseness"].astype(np.float64)
        # With the turn known, points align quickly and surely, so they lead for every kind of shape.
        blend = np.maximum((looseness[first] + looseness[second]) / 2, STROKES if upright else 0)
        distances = _VECTOR_WEIGHT * _vector_distances(self._vectors, first, second) * (1 - 0.5 * blend)
        rings = self._features["views"].astype(np.float64).view(np.complex128)[..., 0]
        channels = np.empty((len(rings), 2, outline.CHANNELS, outline.POINTS), np.float32)
        lengths, cracked = np.empty(len(rings)), (rings[:, 0] != rings[:, 1]).any(axis=1)
        rings = rings * np.exp(1j * self._angles)[:, None, None] if upright else np.ascontiguousarray(rings)
        in_threads(lambda a, b: _prepare(rings[a:b], channels[a:b], lengths[a:b]), len(rings))
        in_threads(
            lambda a, b: _add_outlines(
                channels, cracked, first[a:b], second[a:b], 1 - blend[a:b], upright, mirror, distances[a:b]
            ),
            len(first),
        )
        distances *= (lengths[first] * lengths[second] / (2 * np.pi) ** 2) ** (-_INTRICACY * (1 - blend))

        loose = np.flatnonzero(blend > 0)
        if len(loose):
            places, moments, sketches = self._details(np.union1d(first[loose], second[loose]), sketched=True)
            left, right, gaps = places[first[loose]], places[second[loose]], np.empty(len(loose))
            in_threads(
                lambda a, b: _point_gaps(sketches, moments, left[a:b], right[a:b], upright, mirror, gaps[a:b]),
                len(loose),
            )
            distances[loose] += _POINT_WEIGHT * blend[loose] * gaps
        return distances

    def _details(self, wanted: Integers, *, sketched: bool) -> tuple[Integers, Complex, Singles]:
        """Where each wanted shape is in the two arrays that follow: its pose moments and its sketch."""
        places = np.zeros(len(self._angles), np.int64)
        places[wanted] = np.arange(len(wanted))
        moments = np.empty((len(wanted), pose.ORDERS, RINGS), np.complex128)
        sketches = np.empty((len(wanted) if sketched else 0, points.ROWS, points.DOTS), np.float32)
        geometries, angles = self._geometries(wanted), self._angles[wanted]

        def work(start: int, stop: int) -> None:
            for i in range(start, stop):
                moments[i] = pose.pose_moments(geometries[i], angles[i])
                if sketched:
                    sketches[i] = points.sketch(geometries[i], angles[i])

        in_threads(work, len(wanted))
        return places, moments, sketches


@kernel
def _vector_distances(vectors: Singles, first: Integers, second: Integers) -> Real:
    distances = np.empty(len(first))
    for pair in range(len(first)):
        a, b, total = vectors[first[pair]], vectors[second[pair]], 0.0
        for i in range(len(a)):
            total += (a[i] - b[i]) ** 2
        distances[pair] = np.sqrt(total)
    return distances


@kernel
def _forbidden_gains(moments: Complex, first: Integers, second: Integers, upright: bool, mirror: bool) -> Real:
    gains = np.empty(len(first))
    for pair in range(len(first)):
        gains[pair] = forbidden_gain(moments[first[pair]], moments[second[pair]], upright, mirror)
    return gains


@kernel
def _prepare(rings: Complex, channels: Singles, lengths: Real) -> None:
    for i in range(len(rings)):
        heights(rings[i, 0], channels[i, 0])
        heights(rings[i, 1], channels[i, 1])
        lengths[i] = perimeter(rings[i, 0])


@kernel
def _add_outlines(
    channels: Singles,
    cracked: np.ndarray[tuple[int], np.dtype[np.bool_]],
    first: Integers,
    second: Integers,
    shares: Real,
    upright: bool,
    mirror: bool,
    distances: Real,
) -> None:
    for pair in range(len(first)):
        a, b = first[pair], second[pair]
        if shares[pair] > 0:
            cost = outline_distance(channels[a, 0], channels[b, 0], upright, mirror)
            if (cracked[a] or cracked[b]) and cost > _CRACK_TOLL:
                cost = min(cost, outline_distance(channels[a, 1], channels[b, 1], upright, mirror) + _CRACK_TOLL)
            distances[pair] += shares[pair] * cost


@kernel
def _point_gaps(
    sketches: Singles, moments: Complex, first: Integers, second: Integers, upright: bool, mirror: bool, gaps: Real
) -> None:
    for pair in range(len(first)):
        a, b = first[pair], second[pair]
        gaps[pair] = point_distance(sketches[a], sketches[b], (moments[a], moments[b]), upright, mirror)
